#!/usr/bin/env bash
# Two throwaway Dropbear servers on 127.0.0.1. It prints what sshd.sh does.
#
# PORT runs OpenSSH's sftp-server; PORT+1 has none, as on a router. Dropbear has no setting for that, or for
# the place of authorized_keys. So its account comes from nss_wrapper, and a forced command hides sftp-server.
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

PACKAGES=(dropbear-bin libnss-wrapper openssh-client openssh-sftp-server)

# serve NAME PORT
serve() {
  echo "tester:x:$(id -u):$(id -g)::$dir/data:/bin/sh" >"$dir/passwd"
  spawn "$1" env LD_PRELOAD=libnss_wrapper.so NSS_WRAPPER_PASSWD="$dir/passwd" NSS_WRAPPER_GROUP=/etc/group \
    dropbear -F -E -s -j -k -W 1048576 -P "$dir/$1.own-pid" -r "$dir/dropbear_key" -p "127.0.0.1:$2" "${@:3}"
  await "$1" 15 listening "$2"
}

start() {
  prepare "$1" "$2" 2
  ssh_keys ed25519
  dropbearconvert openssh dropbear "$dir/host_key" "$dir/dropbear_key" 2>"$dir/convert.log"
  install -D -m 600 "$dir/client_key.pub" "$dir/data/.ssh/authorized_keys"
  serve sftp "$port"
  serve scp $((port + 1)) -c 'case $SSH_ORIGINAL_COMMAND in sftp | */sftp-server) exit 127 ;; esac; eval "$SSH_ORIGINAL_COMMAND"'
  trap - EXIT
  ssh_facts tester
  echo "SSH_SCP_ONLY_PORT=$((port + 1))"
}

stop() {
  dir=$(realpath -m -- "$1")
  halt sftp
  halt scp
}

case ${1:-}:$# in
  install:1) apt_install "${PACKAGES[@]}" ;;
  start:3) start "$2" "$3" ;;
  stop:2) stop "$2" ;;
  *) die "usage: install | start DIR PORT | stop DIR" ;;
esac
