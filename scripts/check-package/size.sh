# The manual's S3 app, minified, is at most 300 KB larger than one with the AWS SDK alone.
size_of() { "$tools/esbuild" "$1" --bundle --platform=node --minify | wc -c; }

block bundling.md 'Bundle for a Lambda' js >with-afs.mjs
ours=$(size_of with-afs.mjs)
theirs=$(size_of sdk-alone.mjs)
echo "An S3 app has $ours bytes, which is $((ours - theirs)) more than with the SDK alone."
((ours - theirs <= 300000))
