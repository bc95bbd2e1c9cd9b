#!/bin/sh
# Draw the stack's passwords into secrets/, keeping any that are there.
set -eu
cd "$(dirname "$0")"
mkdir -p secrets
# The folder keeps the host's other users out. The files must be open to the containers' users.
chmod 700 secrets
for name in demo-daemon demo-plant demo-operator demo-viewer grafana-admin; do
    [ -s "secrets/$name" ] || od -An -N16 -tx1 /dev/urandom | tr -d ' \n' >"secrets/$name"
    chmod 644 "secrets/$name"
done
