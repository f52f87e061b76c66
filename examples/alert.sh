#!/usr/bin/env bash
# Raises an alert, and waits until some radio has acknowledged it. `mcpttctl alert cancel` ends it.
set -euo pipefail
group=${1:?usage: alert.sh GROUP [LOCATION]}
location=${2:-}

# jq quotes the arguments, whatever is in them.
request=$(jq --null-input --compact-output --arg group "$group" --arg location "$location" '
    {jsonrpc: "2.0", id: 1, method: "alert.raise",
     params: ({$group} + if $location == "" then {} else {$location} end)}')
socket=UNIX-CONNECT:${MCPTTD_SOCKET:-/run/mcpttd/control.sock}

# The reply is the group's part of the status. Raising an alert that stands does no harm, so this asks again until a
# radio has answered since the last reply. Those in the first may have answered an earlier run, and be gone.
known=null
for _ in {1..20}; do
    reply=$(socat -t 10 - "$socket" <<<"$request")
    before=$known
    known=$(jq --null-input --compact-output '
        input | if .error then error(.error.message) else .result end
        | [.alert.acknowledged_by[] | {(.id): .silence}] | add // {}' <<<"$reply")
    radios=$(jq --ascii-output --compact-output --argjson before "$before" '
        [to_entries[] | select($before and .value < ($before[.key] // infinite)).key]' <<<"$known")
    if [[ $radios != "[]" ]]; then
        echo "acknowledged by $radios"
        exit 0
    fi
    sleep 0.5
done
echo "No radio has acknowledged the alert. It stands, and is repeated." >&2
exit 1
