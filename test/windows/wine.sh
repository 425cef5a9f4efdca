#!/usr/bin/env bash
# Node for Windows, under Debian's Wine.
#
#   wine.sh test [NAME...]   test the packed package: conformance, store and command, or those that are named
#   wine.sh install          install Wine (needs root) and node.exe (needs micromamba), which `test` does too
#   wine.sh node ARGS...     run node.exe in the current directory
#
# All is kept in AFS_WINE_HOME. Its folders c, d, e and s are drives, and s is also \\server\share.
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
source "$here/../servers/lib.sh"

VERSION=20.20.0
home=${AFS_WINE_HOME:-${XDG_CACHE_HOME:-$HOME/.cache}/afs-wine}
exe=$home/node-$VERSION/node.exe
wine=/usr/lib/wine/wine64
wineserver=/usr/lib/wine/wineserver
# Without the overrides, a new prefix offers to download Mono and Gecko. Without UTF-8, names that are not ASCII break.
export WINEPREFIX=$home/prefix WINEDEBUG=${WINEDEBUG:--all} WINEDLLOVERRIDES='mscoree,mshtml,winemenubuilder.exe='
export AFS_WINE_HOME=$home LC_ALL=C.UTF-8 AWS_EC2_METADATA_DISABLED=true METADATA_SERVER_DETECTION=none no_proxy='*'

# Addons built with Rust import ProcessPrng from a DLL that Wine 8 lacks. This one forwards it to RtlGenRandom.
add_bcryptprimitives() (
  cd "$home"
  printf 'LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >prng.def
  echo 'nop' | as -o prng.o
  objcopy -O pe-x86-64 prng.o prng.obj
  ld -m i386pep --shared -e 0 -o "$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll" prng.obj prng.def
  rm prng.def prng.o prng.obj
)

install() {
  apt_install wine64 binutils
  [[ -f $exe ]] || conda_install "${exe%/*}" --platform win-64 "nodejs=$VERSION"
  [[ -e $home/c ]] && return
  "$wine" wineboot --init >&2
  "$wine" winecfg -v win10 >&2 # Node 20 needs Windows 10
  "$wineserver" --wait
  add_bcryptprimitives
  mkdir -p "$home"/{d,e,s} "$WINEPREFIX/dosdevices/unc/server"
  for drive in d e s; do ln -sfn "$home/$drive" "$WINEPREFIX/dosdevices/$drive:"; done
  ln -sfn "$home/s" "$WINEPREFIX/dosdevices/unc/server/share"
  ln -s prefix/drive_c "$home/c"
}

# Under Wine, Node can neither open a Unix pipe nor fstat a descriptor that it got from Unix. So a first node.exe gives
# the real one Windows pipes, and passes on what comes through them.
RELAY='
const fs = require("fs"), options = { stdio: ["ignore", "pipe", "pipe"] };
const child = require("child_process").spawn(process.execPath, process.argv.slice(1), options);
for (const [fd, name] of [[1, "stdout"], [2, "stderr"]]) {
  Object.defineProperty(process, name, { value: fs.createWriteStream("", { fd, autoClose: false }) });
  child[name].pipe(process[name]).on("error", () => child[name].destroy());
}
child.on("exit", (code) => { process.exitCode = code ?? 1; });
'

windows_node() {
  # Keeps Wine up between runs, with none of our descriptors. It fails if Wine is up already.
  "$wineserver" -p5 </dev/null >/dev/null 2>&1 || true
  timeout 600 "$wine" "$exe" -e "$RELAY" -- "$@" </dev/null
}

run_tests() {
  local app=$home/c/app root=$here/../.. name status=0
  (($#)) || set -- conformance store command
  install
  rm -rf "$app/node_modules/afs-ts" "$app"/*.* && mkdir -p "$app/checkout"
  npm install --prefix "$app" --os=win32 --cpu=x64 --ignore-scripts --no-bin-links --no-audit --no-fund --prefer-offline \
    --loglevel=error "$app/$(cd "$root" && npm pack --silent --pack-destination "$app" | tail -n 1)" >&2
  cp "$here"/*.mjs "$app"
  cp "$root/package.json" "$root/exec.cmd" "$app/checkout"
  cd "$app"
  for name; do windows_node --test-reporter=./reporter.mjs "$name.mjs" || status=1; done
  return $status
}

case ${1:-} in
  install) install ;;
  test) run_tests "${@:2}" ;;
  node) windows_node "${@:2}" ;;
  *) die 'usage: test [NAME...] | install | node ARGS...' ;;
esac
