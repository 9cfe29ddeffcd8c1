#!/bin/sh
# Usage, in a node's folder: follow-users.sh nats-server --config cluster.conf
#
# Becomes the server, and has it reload whenever users.conf changes, however the file got here.
set -eu
loaded=$(cksum <users.conf)

# A SIGHUP that came before the server could take it would kill it. Ignored, it would be lost,
# so the loop begins once the server has stopped ignoring it.
trap '' HUP
(
    set +e
    while grep -qs '^SigIgn:.*[13579bdf]$' /proc/$$/status; do sleep 0.2; done
    while sleep 0.5 && kill -0 $$ 2>/dev/null; do
        if found=$(cksum <users.conf) && [ "$found" != "$loaded" ]; then
            kill -HUP $$ && loaded=$found
        fi
    done
) &

exec "$@"
