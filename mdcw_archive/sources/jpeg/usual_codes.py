"""The Huffman codes of Annex K of ITU-T T.81, which Motion JPEG uses without defining them."""


def _ac_code(counts: str, first_symbols: str) -> bytes:
    """Build a table of AC codes.

    The symbols that are not listed have the longest codes, in ascending order.
    """
    listed = bytes.fromhex(first_symbols)
    others = (symbol for symbol in range(256) if 1 <= symbol & 15 <= 10 and symbol not in listed)
    return bytes.fromhex(counts) + listed + bytes(others)


USUAL_CODES = {
    0x00: bytes.fromhex("00010501010101010100000000000000") + bytes(range(12)),
    0x01: bytes.fromhex("00030101010101010101010000000000") + bytes(range(12)),
    0x10: _ac_code(
        "0002010303020403050504040000017d",
        "01020300041105122131410613516107227114328191a1082342b1c11552d1f02433627282",
    ),
    0x11: _ac_code(
        "00020102040403040705040400010277",
        "000102031104052131061241510761711322328108144291a1b1c109233352f0156272d10a162434e125f1",
    ),
}

USUAL_SEGMENTS = b"".join(
    b"\xff\xc4" + (len(USUAL_CODES[name]) + 3).to_bytes(2) + bytes([name]) + USUAL_CODES[name]
    for name in (0x00, 0x10, 0x01, 0x11)
)
"""The segments with which most encoders define them."""
