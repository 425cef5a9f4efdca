# The manual's commands bundle two apps, which then run far from node_modules.
# bundle HEADING APP: leaves the bundle alone in $work/away.
bundle() {
  local log=$work/bundler.log
  rm -rf out "$work/away"
  cp "$2" app.mjs
  run_block bundling.md "$1" >"$log" 2>&1 || die "$(<"$log")"
  if grep -E -B1 -A3 '\[WARNING\]|Critical dependency' "$log"; then die "\"$1\" gives a warning."; fi
  mv out "$work/away"
}

# try HEADING FILE
try() {
  bundle "$1" everything.mjs
  (cd "$work/away" && node "$2")
  bundle "$1" handler.mjs
  node call-handler.mjs "$work/away/$2"
  echo "$1: every store works, and so does the handler."
}

block bundling.md 'Bundle for a Lambda' js >handler.mjs
try 'Bundle for a Lambda' app.js
try 'Bundle as an ES module' app.mjs
try 'Bundle with webpack' app.js
