"""Text as people save it."""

import unicodedata

import chardet

from ..errors import InputError

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp932")
"""The last is Shift JIS, which Shimadzu's machines write."""


def decode(data: bytes) -> str:
    """The text, with a line feed at the end of each line."""
    data = data.replace(b"\n\x1a", b"\n")  # DOS marks the end of a file so
    encoding = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)[
        "encoding"
    ]
    if encoding is None:
        raise InputError("it is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    text = data.decode(encoding, errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def folded(name: str) -> str:
    """The same for names that differ only in letter case, outer spaces or how accents are coded."""
    return unicodedata.normalize("NFC", name).strip().casefold()
