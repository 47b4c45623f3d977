"""Text as people save it."""

import math
import unicodedata
from collections.abc import Mapping

from charset_normalizer import from_bytes

from ..errors import InputError

ENCODINGS = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 2, "utf_16_le": 3, "utf_16_be": 3}
"""Of those that fit, the lowest is preferred. Statistics alone take a short Windows-1252 file for
Chinese in UTF-16."""


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252, and end every line with a line feed."""
    return decode_among(data, ENCODINGS)


def decode_among(data: bytes, encodings: Mapping[str, int]) -> str:
    matches = from_bytes(
        data, cp_isolation=list(encodings), threshold=math.inf, preemptive_behaviour=False
    )
    fitting = [name for match in matches for name in match.could_be_from_charset]
    texts = (data.decode(name) for name in sorted(fitting, key=encodings.__getitem__))
    if (text := next((text for text in texts if "\0" not in text), None)) is None:
        raise InputError("it is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def folded(name: str) -> str:
    """The same for names that differ only in letter case, outer spaces or how accents are coded."""
    return unicodedata.normalize("NFC", name).strip().casefold()
