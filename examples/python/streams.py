"""Readers of the two HTTP streams. Each yields control messages as dicts, and frames."""

import base64
import io
import json

from errors import check_size
from frames import Frame

PART_HEADERS = {"content-type", "content-length", "content-transfer-encoding", "x-attachment", "x-reset"}


def _line(source, limit):
    line = source.readline(limit + 1)
    check_size(len(line), limit, "a line of the stream")
    if not line:
        raise EOFError
    return line


def read_events(response, limit):
    # Universal newlines are the three that SSE has, and utf-8-sig drops a byte-order mark.
    source = io.TextIOWrapper(response, "utf-8-sig", "replace")
    # JSON takes up to six characters for a byte.
    longest = 6 * (limit + 16384)
    kind, data, size = "message", [], 0
    while True:
        line = _line(source, longest).rstrip("\n")
        name, _, value = line.partition(":")
        if name == "event":
            kind = value.removeprefix(" ")
        elif name == "data":
            data.append(value)
            size += len(line)
            check_size(size, longest, "an event")
        elif not line:
            if data and kind == "control":
                yield json.loads("\n".join(data))
            elif data and kind == "message":
                frame = json.loads("\n".join(data))
                if "text" in frame and "base64" in frame:
                    raise ValueError("a frame has two payloads")
                payload = frame.get("text", "").encode() or base64.b64decode(frame.get("base64", ""), validate=True)
                yield Frame(frame["headers"], payload)
            kind, data, size = "message", [], 0


def read_parts(response, limit):
    delimiter = f"--{response.headers.get_boundary()}".encode()
    while True:
        while _line(response, 65536).rstrip() != delimiter:
            pass
        headers, room = {}, 32768
        while line := _line(response, room).rstrip(b"\r\n"):
            name, _, value = line.decode().partition(":")
            headers[name.lower()] = value.strip(" \t")
            room -= len(line)
        length = int(headers["content-length"])
        encoded = headers.get("content-transfer-encoding") == "base64"
        check_size(length * 3 // 4 - 2 if encoded else length, limit, "a part")
        body = response.read(length)
        if len(body) < length:
            raise EOFError
        if headers["content-type"] == "application/x-sdsp-control":
            yield json.loads(body)
        elif headers["content-type"] == "application/x-sdsp-frame":
            if "x-reset" in headers:
                yield {"op": "reset", "reason": headers["x-reset"]}
            own = {name: value for name, value in headers.items() if name not in PART_HEADERS}
            yield Frame(own, base64.b64decode(body) if encoded else body)


BINDINGS = {"sse": ("text/event-stream", read_events), "multipart": ("multipart/mixed", read_parts)}
