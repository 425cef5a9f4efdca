# The manual's commands bundle an app, which then runs far from node_modules.
# bundle HEADING APP: leaves the bundle alone in $work/away.
bundle() {
  rm -rf out "$work/away"
  cp "$2" app.mjs
  run_block bundling.md "$1" 2>&1 | tee "$work/bundler.log"
  if grep -qi warning "$work/bundler.log"; then fail "\"$1\" gives a warning."; fi
  mv out "$work/away"
}

# call_handler FILE: the manual's handler must copy an object within the test server's bucket.
call_handler() { node "$project/call-handler.mjs" "$work/away/$1"; }

# It has every entry, but none of the optional peers, which are not installed.
cat - tour-app.mjs >everything.mjs <<'JS'
import * as entries from './every-entry.mjs';
for (const entry of Object.values(entries)) if (Object.values(entry).length === 0) throw new Error('an entry is empty');
JS

for recipe in 'Bundle for a Lambda:app.js' 'Bundle as an ES module:app.mjs' 'Bundle with webpack:app.js'; do
  bundle "${recipe%:*}" everything.mjs
  (cd "$work/away" && node "${recipe#*:}")
done

block bundling.md 'Bundle for a Lambda' js >handler.mjs
for recipe in 'Bundle for a Lambda:app.js' 'Bundle as an ES module:app.mjs' 'Bundle with webpack:app.js'; do
  bundle "${recipe%:*}" handler.mjs
  call_handler "${recipe#*:}"
done
