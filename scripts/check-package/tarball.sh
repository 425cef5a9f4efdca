# The tarball holds what it needs and no more, and package.json describes it rightly.
NEEDED='package\.json|README\.md|LICENSE|(docs|examples)/.*|dist/cjs/package\.json|dist/.*\.(c?js|d\.ts)'
if tar -tzf "$tarball" | grep -Ev "^package/($NEEDED)$"; then
  die 'The tarball holds the files above, which it does not need.'
fi
node links.mjs node_modules/afs-ts
"$root/node_modules/.bin/publint" run --strict "$tarball"
report=$("$root/node_modules/.bin/attw" "$tarball" --format ascii) || die "$report"
