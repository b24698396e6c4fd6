"""Printing file names and errors safely."""

import sys


def plain(text: str) -> str:
    """Make text safe to print, by escaping control characters and bytes that are not UTF-8."""

    def spell(character: str) -> str:
        if character.isprintable():
            return character
        if 0xDC80 <= ord(character) <= 0xDCFF:
            return f"\\x{ord(character) - 0xDC00:02x}"
        return character.encode("unicode_escape").decode()

    return text if text.isprintable() else "".join(map(spell, text))


def complain(message: str) -> None:
    print(f"mdcw-archive: {plain(message)}", file=sys.stderr)
