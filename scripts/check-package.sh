#!/usr/bin/env bash
# Checks the package as its users get it: packed, installed in an empty project, and run on Node 20 and 24.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export AWS_EC2_METADATA_DISABLED=true METADATA_SERVER_DETECTION=none

cd "$root"
npm pack --silent --pack-destination "$work" >/dev/null
tarball=$(echo "$work"/*.tgz)
if tar -tzf "$tarball" | grep -Ev '^package/(package\.json|README\.md|LICENSE|dist/.*\.(js|d\.ts))$'; then
  echo 'The tarball holds the files above, which it does not need.' >&2
  exit 1
fi
npx publint run --strict "$tarball"
# The package is ESM alone, which require() loads on every Node that it supports.
npx attw "$tarball" --profile esm-only --format ascii

mkdir "$work/project"
cd "$work/project"
echo '{ "private": true, "type": "module" }' >package.json
npm install --no-audit --no-fund --ignore-scripts "$tarball" @types/node@20
cp "$root/test/package/consumer.cjs" .

# Every entry's types must compile with none of our development dependencies.
node -p 'Object.keys(require("afs-ts/package.json").exports).filter((entry) => !entry.endsWith(".json"))
  .map((entry, index) => `export * as entry${index} from "afs-ts${entry.slice(1)}";`).join("\n")' >types.ts
"$root/node_modules/.bin/tsc" --noEmit --strict --module nodenext --target es2023 --types node types.ts

for major in 20 24; do
  node=$(npx --yes "node@$major" -p process.execPath)
  (
    PATH=$(dirname "$node"):$PATH
    [[ $(node --version) == "v$major".* ]]
    node consumer.cjs
    echo "$major" | node_modules/.bin/afs cp - "$major.zip/zip://localhost/version"
    [[ $(node_modules/.bin/afs cat "$major.zip/zip://localhost/version") == "$major" ]]
    echo "The package works on Node $(node --version)."
  )
done
