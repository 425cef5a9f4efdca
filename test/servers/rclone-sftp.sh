#!/usr/bin/env bash
# A throwaway `rclone serve sftp` on 127.0.0.1. It prints what sshd.sh does. Its "/" is SSH_ROOT.
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

PACKAGES=(rclone openssh-client)

start() {
  prepare "$1" "$2" 1
  ssh_keys ed25519
  spawn rclone rclone serve sftp --config /dev/null --cache-dir "$dir/cache" --addr "127.0.0.1:$port" \
    --key "$dir/host_key" --authorized-keys "$dir/client_key.pub" "$dir/data"
  await rclone 15 listening "$port"
  trap - EXIT
  ssh_facts tester
}

stop() {
  dir=$(realpath -m -- "$1")
  halt rclone
}

case ${1:-}:$# in
  install:1) apt_install "${PACKAGES[@]}" ;;
  start:3) start "$2" "$3" ;;
  stop:2) stop "$2" ;;
  *) die "usage: install | start DIR PORT | stop DIR" ;;
esac
