"""The steps of picture.md."""

import hashlib

import numpy as np

from .coefficients import decode_bands
from .container import Container, stored_bytes
from .conventions import Array, inflate, require
from .exact import apply_exact_piece, apply_remainder
from .header import METADATA
from .jpeg import decode_jpeg
from .residual import apply_residual
from .samples import move_off_nodata, to_samples
from .stack import Stack
from .units import Unit, separate_units
from .wavelets import invert_wavelet


def clip_to_alpha(stack: Stack, pages: Array) -> None:
    a = stack.exact[0]
    colours, alpha = pages[..., :a], pages[..., a : a + 1]
    np.copyto(colours, alpha, where=(colours > alpha) & ~np.isin(alpha, np.array(stack.marks, stack.dtype)))


def decode_stack(container: Container, stack: Stack, units: list[Unit]) -> Array:
    """An array of (pages, rows, columns, channels)."""
    header, extent = container.header, (stack.count, stack.height, stack.width)
    coded, exact = (np.zeros((*extent, n), stack.dtype) for n in (stack.C, len(stack.exact)))
    if stack.C:
        R = stack.unrounded_levels(len(container.embedded))
        components = invert_wavelet(stack, decode_bands(header, stack, units, R))
        coded = to_samples(stack, components)
        for unit in units:
            if unit.remainder is not None:
                apply_remainder(header.version, unit.remainder, unit.of(coded))
        move_off_nodata(stack, coded)
        for unit in units:
            if unit.residual:
                apply_residual(stack, unit.residual, unit.of(coded))
    if stack.has_exact_piece:
        for unit in units:
            apply_exact_piece(header.version, stack, unit.exact, unit.of(coded), unit.of(exact))
    is_exact = np.isin(np.arange(stack.channels), stack.exact)
    pages = np.empty((*extent, stack.channels), stack.dtype)
    pages[..., is_exact], pages[..., ~is_exact] = exact, coded
    if stack.repeats:
        repeats = list(stack.repeats)
        pages = pages.repeat(repeats[: stack.height], axis=1).repeat(repeats[stack.height :], axis=2)
    if header.premultiplied and stack.exact:
        clip_to_alpha(stack, pages)
    return pages


def decode(container: Container) -> list[Array]:
    """Every page, as (height, width, channels), or the bytes of a stored file as the only array."""
    header = container.header
    if METADATA in container.parts:
        inflate(container.parts[METADATA], 2**28, "the metadata")
    if header.stored:
        return [np.frombuffer(stored_bytes(container), np.uint8)]
    if header.jpeg:
        return decode_jpeg(container, header.jpeg)
    pages = [
        page for stack, units in separate_units(container) for page in decode_stack(container, stack, units)
    ]
    if header.lossless and container.has_all_samples:
        digest = hashlib.sha256(b"".join(page.tobytes() for page in pages)).digest()
        require(digest == header.digest, "the samples do not match their digest")
    return pages
