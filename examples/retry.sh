#!/bin/sh
# Switches a running core to case c, makes the PGW refuse once, and checks that the gateway retries.
# Usage: retry.sh [URL]. It resets the core. Where the core wants a token, set CORENET_TOKEN.
set -eu
url=${1:-http://127.0.0.1:8080}

api() {
    method=$1 path=$2
    shift 2
    curl --silent --show-error --fail-with-body -H "Authorization: Bearer ${CORENET_TOKEN:-}" -X "$method" "$url$path" "$@"
}

api POST /v1/reset
api PUT /v1/profile -d '{"extends": "case-c"}' >/dev/null
api POST /v1/faults >/dev/null -d '{
    "match": {"interface": "S2b", "message": "Create Session Request"},
    "action": {"type": "reject", "code": 73},
    "times": 1
}'

# The reference ePDG stands in for yours.
api POST /v1/calls -d '{"scenario": "case-c", "retries": 1}' >/dev/null

for cause in 73 16; do
    api GET /v1/journal --get -d interface=S2b -d wait=5 --data-urlencode "fields={\"Cause\": $cause}" |
        grep -q '"Create Session Response"' || { echo "no response had cause $cause" >&2; exit 1; }
done
api GET /v1/findings | grep -q '"items": \[\]' || { echo "there are findings" >&2; exit 1; }
echo "refused once, then connected"
