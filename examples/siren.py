#!/usr/bin/env python3
"""Runs a command for each emergency call and alert, this radio's own included.

The command finds MCPTT_KIND (call or alert), MCPTT_GROUP (empty for a private call),
MCPTT_USER and MCPTT_LOCATION in its environment. A read-only connection is enough.
"""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator

from mcptt import Json, Radio, RefusedError

# Its kind, group, user and location.
Alarm = tuple[str, str, str, str]

# A call that rings first is reported again when it is answered.
CALL_EVENTS = ("call.incoming", "call.established", "call.upgraded")


def under_way(status: Json) -> Iterator[Alarm]:
    for part in status["groups"] + status["private_calls"]:
        group, call, alert = part.get("name", ""), part["call"], part.get("alert", {})
        if call and call["type"] == "emergency":
            yield "call", group, call["changed_by"], part.get("location", "")
        for user in alert.get("users", []):
            yield "alert", group, user["id"], user.get("location", "")
        if alert.get("state") == "E2":
            yield "alert", group, status["user"], alert.get("location", "")


def alarms(radio: Radio) -> Iterator[Alarm]:
    # No event falls between this status and the first that follows.
    status = radio.call("subscribe")
    print("watching", file=sys.stderr)
    yield from under_way(status)
    while True:
        event = radio.next_event()
        details = (
            event.get("group", ""),
            event.get("user", ""),
            event.get("location", ""),
        )
        if event["kind"] == "alert.raised":
            yield ("alert", *details)
        elif event["kind"] in CALL_EVENTS and event["type"] == "emergency":
            yield ("call", *details)


def sound(command: list[str], alarm: Alarm) -> None:
    names = ("MCPTT_KIND", "MCPTT_GROUP", "MCPTT_USER", "MCPTT_LOCATION")
    # A peer chose these words. A zero in them must not silence the siren.
    words = ["".join(c if c.isprintable() else "?" for c in text) for text in alarm]
    subprocess.run(command, env={**os.environ, **dict(zip(names, words))}, check=False)


def main(command: list[str]) -> None:
    while True:
        try:
            for alarm in alarms(Radio()):
                sound(command, alarm)
        except (OSError, RefusedError) as error:
            print(f"NOT watching: {error}", file=sys.stderr)
            time.sleep(1)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit("usage: siren.py COMMAND [ARGUMENT...]")
    if not shutil.which(sys.argv[1]):
        sys.exit(f"{sys.argv[1]} is no command")
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        pass
