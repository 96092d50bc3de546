"""Writers of SAS and R files, byte by byte, for the formats that no test library can write."""

import gzip
import struct

import numpy as np

PAGE = 4096


def sas_description(columns, formats, labels, widths, rows, first_rows):
    """The subheaders of a 32-bit .sas7bdat file of numbers."""
    text = bytearray(28)

    def pointer(words):
        at = len(text)
        text.extend(words.encode().ljust(-(-len(words) // 4) * 4))
        return struct.pack("<3H", 0, at if words else 0, len(words))

    def subheader(signature, body):
        return struct.pack("<IH6x", signature, len(body) + 8) + body + bytes(8)

    size = bytearray(b"\xf7" * 4 + bytes(476))
    struct.pack_into("<II", size, 20, sum(widths), rows)
    struct.pack_into("<I", size, 36, len(columns))
    struct.pack_into("<I", size, 60, first_rows)
    names = b"".join(pointer(name) + bytes(2) for name in columns)
    offsets = np.cumsum([0, *widths])[:-1]
    places = b"".join(struct.pack("<IIHBx", *at, 0, 1) for at in zip(offsets, widths, strict=True))
    shown = [
        b"\xfe\xfb\xff\xff" + bytes(30) + pointer(formats.get(name, ""))
        + pointer(labels.get(name, "")) + bytes(6)
        for name in columns
    ]  # fmt: skip
    struct.pack_into("<H", text, 0, len(text) - 8)
    count = struct.pack("<III", 0xF6F6F6F6, len(columns), 0)
    texts = b"\xfd\xff\xff\xff" + text
    return [size, count, texts, subheader(0xFFFFFFFF, names), subheader(0xFFFFFFFC, places), *shown]


def sas7bdat(columns, formats=None, labels=None, *, width=8, padded=True, first_rows=4):
    """A file whose first page is mixed; unless `padded`, it is laid out as Stat/Transfer does."""
    numbers = np.array(list(columns.values()), "<f8").T.copy()
    rows = [row.view("u1").reshape(-1, 8)[:, 8 - width :].tobytes() for row in numbers]
    first, rest = rows[:first_rows], rows[first_rows:]
    widths = [width] * len(columns)
    parts = sas_description(columns, formats or {}, labels or {}, widths, len(rows), len(first))
    page, end = bytearray(PAGE), PAGE
    struct.pack_into("<3H", page, 16, 0x200, len(parts) + len(first), len(parts))
    for at, part in enumerate(parts):
        end -= len(part)
        page[end : end + len(part)] = part
        struct.pack_into("<II", page, 24 + 12 * at, end, len(part))
    start = 24 + 12 * len(parts)
    start += start % 8 if padded else 0
    page[start : start + sum(map(len, first))] = b"".join(first)
    pages = [page]
    if rest:
        pages.append((struct.pack("<16x3H2x", 0x100, len(rest), 0) + b"".join(rest)).ljust(PAGE))

    header = bytearray(1024)
    header[12:32] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    header[32:40], header[70], header[84:92] = b'""\x002"\x01\x022', 20, b"SAS FILE"
    struct.pack_into("<3I", header, 196, len(header), PAGE, len(pages))
    header[216:224] = b"9.0000M0"
    return bytes(header) + b"".join(pages)


class R:
    """An R vector with attributes, where `_class` is class and `row_names` is row.names."""

    def __init__(self, values, **attributes):
        self.values = values
        dotted = {"_class": "class", "row_names": "row.names", "variable_labels": "variable.labels"}
        self.attributes = {dotted.get(name, name): value for name, value in attributes.items()}


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *(-(2**31) if n is None else n for n in numbers))


def r_text(text):
    if text is None:
        return ints(9, -1)
    raw, mark = (text, 0) if isinstance(text, bytes) else (text.encode(), 8)
    return ints(9 | mark << 12, len(raw)) + raw


def r_chain(named):
    links = (ints(0x402, 1) + r_text(name) + r_object(value) for name, value in named.items())
    return b"".join(links) + ints(254)


def r_object(value):
    """Lists of bool, int, float, str or R are vectors of that type; None is NA; bytes are as is."""
    if isinstance(value, bytes):
        return value
    vector = value if isinstance(value, R) else R(value)
    values = [vector.values] if isinstance(vector.values, str) else vector.values
    kind = next((type(x) for x in values if x is not None), float)
    if kind is float:
        code, body = 14, np.array(values, ">f8").tobytes()
    elif kind in (int, bool):
        code, body = 13 if kind is int else 10, ints(*values)
    elif kind in (str, bytes) and not isinstance(values, tuple):
        code, body = 16, b"".join(map(r_text, values))
    else:
        code, body = 19, b"".join(map(r_object, values))
    flags = code | bool(vector.attributes) << 9 | ("class" in vector.attributes) << 8
    return ints(flags, len(values)) + body + (r_chain(vector.attributes) if flags >> 9 else b"")


def r_short_form(form, state):
    """A vector in one of R's short forms."""
    about = ints(2, 1) + r_text(form) + ints(2, 1) + r_text("base") + ints(2, 13, 1, 13, 254)
    return ints(238) + about + state + ints(254)


def r_frame(columns, **attributes):
    attributes = {"row_names": [None, -1], "_class": "data.frame"} | attributes
    return R(tuple(columns.values()), names=list(columns), **attributes)


def rds(value):
    return gzip.compress(b"X\n" + ints(2, 0x40300, 0x20300) + r_object(value))


def rdata(**objects):
    start = b"RDX3\nX\n" + ints(3, 0x40300, 0x30500, 5) + b"UTF-8"
    return gzip.compress(start + r_chain(objects))
