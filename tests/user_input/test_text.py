"""Text in the encodings that the manual names."""

import pytest

import phasefield_ip as pf
from phasefield_ip.user_input.text import decode

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_short_texts_keep_their_signs(encoding):
    for text in ("Träger", "Prüfung\n", "µ\n", "# 20 °C\n", "N/mm²\n", "# ± 5 €\n0,1\n", "a,b\n"):
        assert decode(text.encode(encoding)) == text
        assert decode(text.replace("\n", "\r\n").encode(encoding)) == text


def test_binary_data_is_refused():
    with pytest.raises(pf.InputError, match="not text"):
        decode(b"PK\3\4" + bytes(8) + bytes(range(256)))
