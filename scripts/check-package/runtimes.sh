# Each runtime loads every entry in both ways, uses every store, and runs the command.
# try NAME COMMAND...
try() {
  local afs=("${@:2}" node_modules/afs-ts/dist/cli/main.js) entry=$1.zip/zip://localhost/name
  "${@:2}" entries.cjs
  "${@:2}" tour-app.mjs
  echo "$1" | "${afs[@]}" cp - "$entry"
  [[ $("${afs[@]}" cat "$entry") == "$1" ]]
  echo "The package works on $("$2" --version | sed -n "1s/^\(deno \)\?/$1 /p")."
}

[[ $(node_modules/.bin/afs --version) == $(node -p 'require("afs-ts/package.json").version') ]]
try Node node
try Node "$work/node24/bin/node"
try Bun "$tools/bun"
try Deno "$tools/deno" run --allow-all
