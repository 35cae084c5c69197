"""An sdsp subscriber in Python's standard library: python3 subscriber.py URL CHANNEL"""

import contextlib
import http.client
import json
import random
import socket
import sys
import threading
import zlib
from urllib.parse import quote, urljoin, urlsplit

from errors import SdspError, check_size
from streams import BINDINGS

# What a malformed frame, a delta that does not apply, a wrong checksum or a gap raises.
BAD_FRAME = (ValueError, KeyError, TypeError, AttributeError, zlib.error)
LOST_LINK = (OSError, EOFError, http.client.HTTPException)


def _refusal(response):
    wait = response.getheader("Retry-After", "")
    wait = int(wait) if wait.isdigit() else 0
    try:
        error = json.loads(response.read(65536))["error"]
        return SdspError(error["code"], error["message"], error["retryable"], wait)
    except BAD_FRAME:
        message = f"the answer, with status {response.status}, is not an sdsp stream; check the URL"
        return SdspError("protocol-error", message, response.status >= 500 or response.status in (408, 429), wait)


class Subscriber:
    """Iterating gives ("update", serial, bytes), ("reset",) and ("frozen",), and reconnects as needed."""

    def __init__(self, url, channel, binding="sse", token=None, limit=64 << 20):
        self.url = url.rstrip("/") + "/"
        self.path = "channels/-/stream?channel=" + quote(channel, safe="")
        self.media_type, self.read = BINDINGS[binding]
        self.token, self.limit = token, limit
        self.held = self.data = self.socket = None
        self.bad_frames = self.failures = 0
        self.closed = threading.Event()

    def close(self):
        """May be called from another thread."""
        self.closed.set()
        with contextlib.suppress(OSError, AttributeError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def __iter__(self):
        while not self.closed.is_set():
            wait = 0
            try:
                yield from self._follow()
            except SdspError as error:
                if not error.retryable:
                    raise
                wait = error.wait
            except BAD_FRAME:
                self.bad_frames += 1
            except LOST_LINK:
                pass
            self.failures += 1
            self.closed.wait(wait + random.uniform(0, min(0.05 * 2 ** min(self.failures, 9), 15)))

    def _request(self, location, headers):
        """Speaks to the relay's origin only, and follows no redirect, so the token goes nowhere else."""
        target, own = urlsplit(urljoin(self.url, location)), urlsplit(self.url)
        if target[:2] != own[:2]:
            raise ValueError("the location is on another origin")
        connect = http.client.HTTPSConnection if own.scheme == "https" else http.client.HTTPConnection
        connection = connect(own.netloc, timeout=30)
        credentials = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        connection.request("GET", target._replace(scheme="", netloc="").geturl(), headers=headers | credentials)
        return connection

    def _follow(self):
        headers = {"Accept": self.media_type, "X-Sdsp-Version": "1"}
        # A second bad frame in a row shows that replay does not help.
        after_reset = self.bad_frames > 1
        if self.held and not after_reset:
            headers["X-Restart-From"] = self.held.point()
        connection = self._request(self.path, headers)
        self.socket = connection.sock
        if self.closed.is_set():
            return
        with contextlib.closing(connection), connection.getresponse() as response:
            if response.status != 200 or response.headers.get_content_type() != self.media_type:
                raise _refusal(response)
            for item in self.read(response, self.limit):
                if not isinstance(item, dict):
                    yield from self._take(item, after_reset)
                    after_reset = False
                elif item["op"] == "reset":
                    after_reset = True
                elif item["op"] == "heartbeat":
                    self.socket.settimeout(3 * item["intervalMs"] / 1000)
                elif item["op"] == "error":
                    wait = item.get("retryAfterMs", 0) / 1000
                    raise SdspError(item["code"], item["message"], item["retryable"], wait)
                if self.closed.is_set():
                    return

    def _fetch(self, location):
        with contextlib.closing(self._request(location, {})) as connection, connection.getresponse() as response:
            if response.status != 200:
                raise ValueError("the object could not be fetched")
            data = response.read(self.limit + 1)
        check_size(len(data), self.limit, "the object")
        return data

    def _take(self, frame, after_reset):
        held = self.held
        same = held is not None and frame.id == held.id
        behind = same and frame.serial <= held.serial
        if behind and not (frame.whole and after_reset):
            return
        if not frame.whole:
            follows = same and frame.base == held.serial
            if not follows or ("x-base-serial" not in frame.headers and frame.version != held.version + 1):
                raise ValueError("a gap")
        if frame.frozen:
            frame.verify(self.data)
            self.closed.set()
            yield ("frozen",)
            return
        by_location = frame.whole and frame.location and not frame.payload
        data = self._fetch(frame.location) if by_location else frame.apply(self.data, self.limit)
        frame.verify(data)
        if held and (behind or not same):
            yield ("reset",)
        self.held, self.data = frame, data
        self.bad_frames = self.failures = 0
        yield ("update", frame.serial, data)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        for event in Subscriber(*sys.argv[1:]):
            if event[0] == "update":
                sys.stdout.buffer.write(event[2] + b"\n")
                sys.stdout.buffer.flush()
    except SdspError as error:
        sys.exit(f"{error.code}: {error}")
    except KeyboardInterrupt:
        pass
