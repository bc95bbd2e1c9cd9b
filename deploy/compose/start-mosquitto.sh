#!/bin/sh
# Each of the container's secrets is a password, named after its user.
set -eu
umask 077
for secret in /run/secrets/*; do
    printf '%s:%s\n' "$(basename "$secret")" "$(cat "$secret")"
done >/tmp/passwords
mosquitto_passwd -U /tmp/passwords
# Mosquitto wants the access list to be its own, which a file from the host is not.
cat /mosquitto/config/acl >/tmp/acl
exec mosquitto -c /mosquitto/config/mosquitto.conf
