"""Parsers for the values of flags, for use as argparse's ``type``."""

import math
import re
from argparse import ArgumentTypeError
from decimal import Decimal

_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b?", re.IGNORECASE)


def positive(text: str) -> float:
    try:
        if 0 < float(text) <= 1e6:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"must be a number above 0, up to a million, not {text!r}")


def decibels(text: str) -> float:
    return positive(re.sub(r"(?i)(?<=[\d.])\s*db$", "", text))


def percentage(text: str) -> float:
    try:
        return float(text.removesuffix("%"))
    except ValueError:
        raise ArgumentTypeError(f"must be a percentage from 1 to 100, not {text!r}") from None


def bound(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"must be a finite number of at least 0, not {text!r}")


def sample(text: str) -> int | float:
    """Parse a sample value. A whole number stays an int, as a float cannot hold every one of 64 bits."""
    try:
        return int(text) if re.fullmatch(r"[-+]?\d{1,30}", text) else float(text)
    except ValueError:
        raise ArgumentTypeError(f"must be a number, not {text!r}") from None


def whole(text: str) -> int:
    if not re.fullmatch(r"\d{1,30}", text):
        raise ArgumentTypeError(f"must be a whole number, not {text!r}")
    return int(text)


def count(text: str) -> int:
    if not whole(text):
        raise ArgumentTypeError("must be at least 1")
    return int(text)


def region(text: str) -> tuple[int, ...]:
    if text.count(",") != 3:
        raise ArgumentTypeError(f"must be X,Y,W,H, not {text!r}")
    return tuple(whole(part.strip()) for part in text.split(","))


def page(text: str) -> int | str:
    return text if text == "all" else whole(text)


def port(text: str) -> int:
    if whole(text) > 65535:
        raise ArgumentTypeError("must be at most 65535")
    return int(text)


def window(text: str) -> tuple[float, ...]:
    if text.count(",") != 1:
        raise ArgumentTypeError(f"must be LOW,HIGH, not {text!r}")
    return tuple(map(sample, text.split(",")))


def byte_size(text: str) -> int:
    match = _SIZE.fullmatch(text.strip())
    if not match:
        raise ArgumentTypeError(f"must be a size such as 500k, 1.5G or 2GiB, not {text!r}")
    power = "kmgt".index(match[2].lower()) + 1 if match[2] else 0
    return int(Decimal(match[1]) * (1024 if match[3] else 1000) ** power)
