#!/bin/sh
# Usage: follow-passwords.sh PASSWORD_FILE mosquitto -c CONFIG
#
# Becomes Mosquitto, and has it reload whenever Hubbub replaces the password file. The two need
# share only that file's folder: no user, and no view of each other's processes.
#
# A file's first line has a new salt at each write, so it names that version. PASSWORD_FILE.loaded
# holds the line of the version in force, and is locked for as long as Mosquitto runs.
set -eu
passwords=$1
shift

exec 9>>"$passwords.loaded"
# Hubbub may be another user. The line is a salted hash, and the folder keeps strangers out.
chmod 644 "$passwords.loaded"
flock 9
: >"$passwords.loaded"

# Until Mosquitto sets its handler, SIGHUP is ignored: it would not kill, but it would be lost.
trap '' HUP
(
    set +e
    while grep -qs '^SigIgn:.*[13579bdf]$' /proc/$$/status; do sleep 0.1; done
    loaded=
    while kill -0 $$ 2>/dev/null; do
        read -r version <"$passwords"
        if [ "${version-}" != "$loaded" ] && kill -HUP $$; then
            # Mosquitto looks at signals every 0.1 s, and serves nobody while it reloads.
            sleep 0.15
            echo "$version" >"$passwords.loaded" && loaded=$version
        else
            sleep 0.2
        fi
    done
) 9>&- &

exec "$@"
