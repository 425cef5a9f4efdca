#!/usr/bin/env bash
# Checks the package as its users get it: packed, and installed in an empty project.
#
#   check-package.sh [PART]...   the parts are the files of scripts/check-package; by default, all
#
# AFS_CHECK_DIR names a folder to work in, which is kept, so that the next run need not install the tools.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
source "$root/test/servers/lib.sh"
work=${AFS_CHECK_DIR:-$(mktemp -d)}
project=$work/project
tools=$work/tools/node_modules/.bin
tarball=$work/afs-ts.tgz
export AWS_EC2_METADATA_DISABLED=true METADATA_SERVER_DETECTION=none no_proxy=127.0.0.1,${no_proxy:-}
export AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED=true DENO_NO_UPDATE_CHECK=1 DO_NOT_TRACK=1

finish() {
  [[ -z ${servers:-} ]] || { kill "$servers" && wait "$servers"; } || true
  [[ -n ${AFS_CHECK_DIR:-} ]] || rm -rf "$work"
}
trap finish EXIT

# block PAGE HEADING LANGUAGE: the code of that language under a heading of the manual, as the tarball has it.
block() {
  awk -v heading="$2" -v fence="\`\`\`$3" '
    /^```/ { prints = !inside && here && $0 == fence; inside = !inside; next }
    !inside && /^#+ / { sub(/^#+ /, ""); here = $0 == heading }
    prints { print; found = 1 }
    END { exit !found }' "$project/node_modules/afs-ts/docs/$1" || die "docs/$1 has no $3 under \"$2\""
}

# run_block PAGE HEADING: runs its commands, with the pinned tools.
run_block() {
  local commands
  commands=$(block "$1" "$2" sh)
  tools=$tools bash -ec 'npx() { "$tools/$1" "${@:2}"; }; pnpm() { npx pnpm "$@"; }; '"$commands"
}

# The tools lie beside the project, so that they cannot lend it a package that we have failed to declare.
install_tools() {
  cmp -s "$root/test/package/tools/package-lock.json" "$work/tools/installed" && return
  cp -RT "$root/test/package/tools" "$work/tools"
  cd "$work/tools"
  npm ci --no-audit --no-fund --prefer-offline --loglevel=error
  conda_install "$work/node24" nodejs=24.16.0
  cp package-lock.json installed
}

install_package() {
  cd "$root"
  mv "$work/$(npm pack --silent --pack-destination "$work")" "$tarball"
  rm -rf "$project/node_modules/afs-ts" "$project/package-lock.json"
  cp -RT test/package/project "$project"
  cd "$project"
  echo '{ "private": true }' >package.json
  npm install --no-audit --no-fund --ignore-scripts --loglevel=error "$tarball" @types/node@20
  # Every entry that package.json names, for the parts that must try each.
  node -p 'Object.keys(require("afs-ts/package.json").exports).filter((path) => !path.endsWith(".json"))
    .map((path, index) => `export * as entry${index} from "afs-ts${path.slice(1)}";`).join("\n")' >every-entry.mjs
}

# Its output is shown at its end, as parts run side by side.
run_part() {
  local began=$SECONDS status=0
  (cd "$project" && source "$root/scripts/check-package/$1.sh") >"$work/$1.log" 2>&1 &
  wait $! || status=$?
  printf -- '-- %s (%ss)\n%s\n' "$1" $((SECONDS - began)) "$(<"$work/$1.log")"
  ((status == 0)) || die "The check of $1 has failed."
}

# together COMMAND...: runs them side by side, and fails when all have ended if any has failed.
together() {
  local command job jobs=() status=0
  for command; do
    eval "$command" &
    jobs+=($!)
  done
  for job in "${jobs[@]}"; do wait "$job" || status=$?; done
  return "$status"
}

run_parts() { for part; do run_part "$part"; done; }

mkdir -p "$work"
together install_tools install_package
exec 3< <(exec node "$root/test/package/servers.mjs")
servers=$!
read -r PLACES <&3
export PLACES

if (($# > 0)); then
  run_parts "$@"
else
  together 'run_parts tarball types runtimes pnpm size' 'run_parts jest bundles'
fi
