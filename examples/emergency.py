#!/usr/bin/env python3
"""An emergency button: puts the radio in an emergency call, and waits for that."""

import sys

from mcptt import Json, Radio, RefusedError


def look(radio: Radio, group: str) -> Json:
    groups: list[Json] = radio.call("status")["groups"]
    return next(found for found in groups if group in (found["name"], found["id"]))


def raise_emergency(group: str) -> None:
    radio = Radio()
    # First, so that no event is missed.
    radio.call("subscribe")
    try:
        radio.call("call.start", group=group, type="emergency")
    except RefusedError as refusal:
        # A strict radio refuses if it is in a call already, or if one is ringing.
        if refusal.reason != "wrong-state":
            raise
    # S2 is the moment in which the radio listens for a call in progress.
    while (found := look(radio, group))["state"] == "S2":
        radio.next_event()
    if found["state"] in ("S4", "S5"):
        found = radio.call("call.accept", group=group)
    if found["type_state"] != "T1":
        radio.call("call.upgrade", group=group, type="emergency")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: emergency.py GROUP")
    try:
        raise_emergency(sys.argv[1])
    except (OSError, RefusedError) as error:
        sys.exit(f"NO emergency was raised: {error}")
    print("in the emergency call")
