"""Puts the subscriber under test: sdsp conformance --command "python3 adapter.py" """

import base64
import json
import sys
import threading

from errors import SdspError
from subscriber import Subscriber


def say(event, **members):
    print(json.dumps({"event": event, **members}), flush=True)


def follow(subscriber):
    try:
        for event, *update in subscriber:
            if update:
                say(event, serial=update[0], base64=base64.b64encode(update[1]).decode())
            else:
                say(event)
    except SdspError as error:
        say("error", code=error.code, message=str(error))


say(
    "hello",
    protocol=1,
    bindings=["sse", "multipart"],
    capabilities=["subscriber", "vcdiff", "json-patch", "diffe", "locations"],
)
for line in sys.stdin.buffer:
    order = json.loads(line)
    if order["op"] == "subscribe":
        subscriber = Subscriber(*(order[name] for name in ("url", "channel", "binding", "token", "maxObjectBytes")))
        thread = threading.Thread(target=follow, args=(subscriber,), daemon=True)
        thread.start()
    elif order["op"] == "close":
        subscriber.close()
        thread.join()
        say("closed")
