#!/bin/sh
# Usage: follow-certificate.sh CADDY_CERTIFICATES DOMAIN COPY COMMAND...
#
# Waits until Caddy has a certificate for DOMAIN, copies it with its key to COPY, and becomes
# COMMAND. After a renewal it copies again and sends SIGHUP, on which Mosquitto reads the new one.
set -eu
certificates=$1 domain=$2 copy=$3
shift 3
umask 077

# Succeeds if COPY changed. Caddy has a folder for each authority, and may change between them.
refresh() {
    newest=$(ls -t "$certificates"/*/"$domain/$domain.crt" 2>/dev/null | head -n 1)
    stem=${newest%.crt}
    # Caddy writes the .json last. Until then the certificate and the key may not match.
    [ -e "$stem.json" ] && [ ! "$stem.crt" -nt "$stem.json" ] && [ ! "$stem.key" -nt "$stem.json" ] &&
        cat "$stem.crt" "$stem.key" >"$copy.new" &&
        ! cmp -s "$copy.new" "$copy" &&
        mv "$copy.new" "$copy"
}

refresh || [ -s "$copy" ] || {
    echo "Waiting for Caddy's certificate for $domain. If this lasts, see Caddy's log." >&2
    until refresh; do sleep 0.5; done
}

(
    while sleep 5 && kill -0 $$ 2>/dev/null; do
        if refresh; then kill -HUP $$; fi
    done
) &

exec "$@"
