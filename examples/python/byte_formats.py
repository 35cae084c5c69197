"""Readers of the formats that work on exact bytes: vcdiff and diffe."""

import io
import re

from errors import SdspError, check_size

ADD, RUN, COPY = range(3)


def _code_table():
    """RFC 3284, section 5.6. Each entry is one or two of (kind, size, mode)."""
    table = [[(RUN, 0, 0)]] + [[(ADD, size, 0)] for size in range(18)]
    table += [[(COPY, size, mode)] for mode in range(9) for size in [0, *range(4, 19)]]
    for mode in range(9):
        for add in range(1, 5):
            table += [[(ADD, add, 0), (COPY, size, mode)] for size in ((4, 5, 6) if mode < 6 else (4,))]
    return table + [[(COPY, 4, mode), (ADD, 1, 0)] for mode in range(9)]


CODES = _code_table()


class Reader(io.BytesIO):
    def take(self, count):
        data = self.read(count)
        if len(data) != count:
            raise ValueError("the data is cut short")
        return data

    def number(self):
        value = 0
        for _ in range(8):
            byte = self.take(1)[0]
            value = value << 7 | byte & 127
            if byte < 128:
                return value
        raise ValueError("a number is too long")


def _window(source, size, data, codes, addresses):
    out, near, same, copies = bytearray(), [0] * 4, [0] * 768, 0
    while code := codes.read(1):
        for kind, count, mode in CODES[code[0]]:
            count = count or codes.number()
            if len(out) + count > size:
                raise ValueError("an instruction writes past its window")
            if kind != COPY:
                out += data.take(count) if kind == ADD else data.take(1) * count
                continue
            here = len(source) + len(out)
            if mode >= 6:
                address = same[(mode - 6) * 256 + addresses.take(1)[0]]
            elif mode >= 2:
                address = near[mode - 2] + addresses.number()
            else:
                address = here - addresses.number() if mode else addresses.number()
            if not 0 <= address < here:
                raise ValueError("a copy starts outside its window")
            near[copies % 4] = same[address % 768] = address
            copies += 1
            end = len(out) + count
            out += source[address : address + count]
            # A copy from the target may overlap its own output, and then repeats it.
            start = max(address - len(source), 0)
            while len(out) < end:
                out += out[start : start + end - len(out)]
    if len(out) != size:
        raise ValueError("a window is shorter than it says")
    return out


def vcdiff(base, payload, limit):
    delta, out = Reader(payload), bytearray()
    if delta.take(5) != b"\xd6\xc3\xc4\x00\x00":
        raise ValueError("not a plain VCDIFF delta")
    while indicator := delta.read(1):
        if indicator[0] > 1:
            raise SdspError("unsupported-feature", "this reader has no VCDIFF extensions")
        source = b""
        if indicator[0]:
            length, start = delta.number(), delta.number()
            source = memoryview(base)[start : start + length]
            if len(source) != length:
                raise ValueError("the source segment is outside the object")
        window = Reader(delta.take(delta.number()))
        size = window.number()
        check_size(len(out) + size, limit, "the patched object")
        if window.take(1) != b"\0":
            raise SdspError("unsupported-feature", "this reader has no secondary compressor")
        lengths = [window.number() for _ in range(3)]
        out += _window(source, size, *(Reader(window.take(length)) for length in lengths))
    return bytes(out)


def diffe(base, payload, limit):
    # Only LF ends a line, so bytes.splitlines, which also splits at CR, will not do.
    lines, script = io.BytesIO(base).readlines(), io.BytesIO(payload)
    after_text = None
    while command := script.readline().rstrip(b"\n"):
        if command == b"s/.//" and after_text:
            lines[after_text - 1] = lines[after_text - 1][1:]
            continue
        if command == b"a" and after_text:
            start = end = after_text
        elif match := re.fullmatch(rb"(\d+)a|(\d+)(?:,(\d+))?[cd]", command):
            start = int(match[1]) if match[1] else int(match[2]) - 1
            end = int(match[1] or match[3] or match[2])
        else:
            raise ValueError(f"unknown command {command[:20]!r}")
        if not 0 <= start <= end <= len(lines):
            raise ValueError("a command names a line that does not exist")
        text = []
        while not command.endswith(b"d") and (line := script.readline()) not in (b".\n", b"."):
            if not line:
                raise ValueError("text is not ended")
            text.append(line)
        lines[start:end] = text
        after_text = start + len(text) if text else None
    check_size(sum(map(len, lines)), limit, "the patched object")
    return b"".join(lines)
