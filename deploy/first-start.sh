#!/bin/sh
# Makes whatever the stack lacks, and changes nothing that it has. It runs before every start.
set -eu
umask 077

secret() {
    [ -s "$1" ] || {
        od -An -N16 -tx1 /dev/urandom | tr -d ' \n' >"$1.new"
        mv "$1.new" "$1"
    }
}

[ -e /trial/hubbub.toml ] || hubbub init --dir /trial --preset field >/dev/null
# Mosquitto will not start without the file. It admits nobody until the provider has filled it.
touch /logins/passwords

secret /volumes/grafana/admin-password
secret /volumes/grafana/secret-key

if [ -n "${PGPASSFILE-}" ]; then
    secret /volumes/postgres/password
    echo "*:*:*:hubbub:$(cat /volumes/postgres/password)" >"$PGPASSFILE.new"
    mv "$PGPASSFILE.new" "$PGPASSFILE"
fi
