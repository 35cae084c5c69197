"""JSON Patch (RFC 6902), and the canonical form that its checksums cover (RFC 8785)."""

import copy
import json
import re
from decimal import Decimal

from errors import check_size


def _number(value):
    """As ECMAScript writes a double. Python's repr has the same digits, but other rules for the exponent."""
    if value == 0:
        return "0"
    sign, digits, exponent = Decimal(repr(float(value))).normalize().as_tuple()
    digits = "".join(map(str, digits))
    point = len(digits) + exponent
    if 0 < point <= 21:
        text = digits.ljust(point, "0") if exponent >= 0 else f"{digits[:point]}.{digits[point:]}"
    elif -6 < point <= 0:
        text = "0." + "0" * -point + digits
    else:
        text = f"{digits[0]}.{digits[1:]}".rstrip(".") + f"e{point - 1:+}"
    return "-" * sign + text


def _text(value):
    if isinstance(value, dict):
        keys = sorted(value, key=lambda key: key.encode("utf-16-be", "surrogatepass"))
        return "{" + ",".join(f"{_text(key)}:{_text(value[key])}" for key in keys) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_text, value)) + "]"
    if value is None or isinstance(value, (str, bool)):
        return json.dumps(value, ensure_ascii=False)
    return _number(value)


def canonical(value):
    # backslashreplace writes a lone surrogate as the lower-case escape that the protocol asks for.
    return _text(value).encode("utf-8", "backslashreplace")


def _key(parent, token, adding=False):
    if isinstance(parent, dict) and (adding or token in parent):
        return token
    if isinstance(parent, list):
        if adding and token == "-":
            return len(parent)
        if re.fullmatch("0|[1-9][0-9]*", token) and int(token) < len(parent) + adding:
            return int(token)
    raise ValueError(f"no member {token!r}")


def _find(root, pointer, adding=False):
    """The container and key that a pointer names. The document is root[""], so that it has a container too."""
    *steps, last = (token.replace("~1", "/").replace("~0", "~") for token in pointer.split("/"))
    for token in steps:
        root = root[_key(root, token)]
    return root, _key(root, last, adding)


def json_patch(base, payload, limit):
    root, copied = {"": json.loads(base)}, 0
    for operation in json.loads(payload):
        op = operation["op"]
        if op in ("move", "copy"):
            parent, key = _find(root, operation["from"])
            value = parent.pop(key) if op == "move" else copy.deepcopy(parent[key])
            copied += len(canonical(value)) if op == "copy" else 0
            check_size(copied, limit, "the patched object")
        elif op in ("add", "replace", "test"):
            value = operation["value"]
        elif op != "remove":
            raise ValueError(f"unknown operation {op!r}")
        adding = op in ("add", "move", "copy")
        parent, key = _find(root, operation["path"], adding)
        if op == "remove":
            del parent[key]
        elif op == "test":
            if canonical(parent[key]) != canonical(value):
                raise ValueError("a test failed")
        elif adding and isinstance(parent, list):
            parent.insert(key, value)
        else:
            parent[key] = value
    result = canonical(root[""])
    check_size(len(result), limit, "the patched object")
    return result
