"""A small client for mcpttd: JSON-RPC 2.0, one value on each line."""

import json
import os
import socket
from collections import deque
from typing import Any

Json = dict[str, Any]


class RefusedError(Exception):
    """The daemon would not. `reason` is for programs, and the text for people."""

    def __init__(self, error: Json) -> None:
        super().__init__(error["message"])
        self.reason: str = error.get("data", {}).get("reason", "")


class Radio:
    """One connection. It raises OSError if the daemon is gone, or does not reply."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(10)
        self._socket.connect(os.getenv("MCPTTD_SOCKET", "/run/mcpttd/control.sock"))
        self._lines = self._socket.makefile("rb")
        self._events: deque[Json] = deque()

    def call(self, method: str, **params: object) -> Json:
        """Returns the method's result."""
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        self._socket.settimeout(10)
        self._socket.sendall(json.dumps(request).encode() + b"\n")
        while "result" not in (message := self._receive()):
            pass
        result: Json = message["result"]
        return result

    def next_event(self) -> Json:
        """Waits for one, however long it takes. Call `subscribe` first."""
        self._socket.settimeout(None)
        while not self._events:
            self._receive()
        return self._events.popleft()

    def _receive(self) -> Json:
        line = self._lines.readline()
        if not line.endswith(b"\n"):
            raise ConnectionError("the daemon closed the connection")
        message: Json = json.loads(line)
        if "error" in message:
            raise RefusedError(message["error"])
        # An event may come ahead of a reply.
        if message.get("method") == "event":
            self._events.append(message["params"])
        return message
