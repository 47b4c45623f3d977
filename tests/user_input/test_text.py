"""Text in the encodings that the manual names."""

import pytest

import phasefield_ip as pf
from phasefield_ip.user_input.text import decode

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_shortest_table_keeps_its_signs(encoding):
    for title in ("Träger", "Prüfung", "µ", "# 20 °C", "N/mm²", "# ± 5 €", "a,b"):
        text = f"{title}\n0,1\n1,2\n"
        assert decode(text.encode(encoding)) == text
        assert decode(text.replace("\n", "\r\n").encode(encoding)) == text


def test_binary_data_is_refused():
    with pytest.raises(pf.InputError, match="not text"):
        decode(b"PK\3\4" + bytes(8) + bytes(range(256)))


def test_the_end_mark_of_dos_is_no_part_of_the_text():
    assert decode(b"0,1\r\n1,2\r\n\x1a") == "0,1\n1,2\n"
