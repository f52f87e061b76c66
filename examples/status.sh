#!/usr/bin/env bash
# Prints a line for each group. One request, and one reply.
set -euo pipefail

echo '{"jsonrpc":"2.0","id":1,"method":"status"}' |
    socat -t 10 - "UNIX-CONNECT:${MCPTTD_SOCKET:-/run/mcpttd/control.sock}" |
    jq --null-input --ascii-output --compact-output '
        input | if .error then error(.error.message) else .result.groups[] end
        | {group: .name, state, call: .call.type, talker: .floor.talker, in_emergency: [.alert.users[].id]}'
