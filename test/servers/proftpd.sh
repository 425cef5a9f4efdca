#!/usr/bin/env bash
# A throwaway ProFTPD with mod_sftp on 127.0.0.1. It prints what sshd.sh does, and needs root.
# Below SSH_ROOT/once it keeps its default, by which no file is opened for writing twice.
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

PACKAGES=(proftpd-core proftpd-mod-crypto openssh-client)

start() {
  prepare "$1" "$2" 1
  ssh_keys ecdsa -m PEM
  ssh-keygen -e -f "$dir/client_key.pub" | grep -v ^Comment >"$dir/authorized_keys"
  (umask 077 && echo "tester:*:0:0::$dir/data:/bin/sh" >"$dir/passwd")
  cat >"$dir/proftpd.conf" <<CONF
ModulePath /usr/lib/proftpd
LoadModule mod_sftp.c
DefaultAddress 127.0.0.1
SocketBindTight on
UseIPv6 off
UseReverseDNS off
Port $port
PidFile $dir/pid
ScoreboardFile $dir/scoreboard
DelayEngine off
WtmpLog off
TransferLog none
AuthUserFile $dir/passwd
AuthOrder mod_auth_file.c
RequireValidShell off
UseFtpUsers off
RootLogin on
SFTPEngine on
SFTPHostKey $dir/host_key
SFTPAuthorizedUserKeys file:$dir/authorized_keys
<Directory />
  AllowOverwrite on
</Directory>
<Directory $dir/data/once>
  AllowOverwrite off
</Directory>
CONF
  mkdir "$dir/data/once"
  spawn proftpd proftpd -n -c "$dir/proftpd.conf"
  await proftpd 15 listening "$port"
  trap - EXIT
  ssh_facts tester
}

stop() {
  dir=$(realpath -m -- "$1")
  halt proftpd
}

case ${1:-}:$# in
  install:1) apt_install "${PACKAGES[@]}" ;;
  start:3) start "$2" "$3" ;;
  stop:2) stop "$2" ;;
  *) die "usage: install | start DIR PORT | stop DIR" ;;
esac
