"""The steps of jpeg.md: from the stream to coefficients, and from those to the file and its pages."""

import hashlib
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from .container import Container
from .conventions import NOT_RESTORABLE, Array, Reader, decompress, require
from .jpeg_body import JpegBody, Mosaic
from .jpeg_coder import decode_layers
from .jpeg_markers import USUAL_CODES, Frame
from .jpeg_pages import pages_of
from .jpeg_scans import ScanWriter, mcus
from .jpeg_symbols import wrapped


def divide_stream(container: Container, body: JpegBody) -> tuple[list[bytes], list[bytes]]:
    """The plain sections, and the layers in the order of `layer_lengths`."""
    require(container.whole, "this decoder does not salvage coded JPEG streams", NOT_RESTORABLE)
    read, leading = Reader(container.stream, "the stream"), len(body.section_lengths) - body.trailing
    sections = [read.take(length) for length in body.section_lengths[:leading]]
    starts = [start for mosaic in body.mosaics for start in [0, *mosaic.stops[:-1]] * mosaic.tiles]
    layers = {i: read.take(body.layer_lengths[i]) for i in sorted(range(len(starts)), key=starts.__getitem__)}
    sections += [read.take(length) for length in body.section_lengths[leading:]]
    preset = USUAL_CODES + bytes(step % 256 for c in body.mosaics[0].components for step in c.steps)
    plain = [
        section if len(section) == length else decompress(section, length, "a section", preset=preset)
        for section, length in zip(sections, body.plain_lengths, strict=True)
    ]
    require(list(map(len, plain)) == body.plain_lengths, "a section is too short")
    return plain, [layers[i] for i in range(len(starts))]


def pieces_of(layer: bytes) -> list[bytes]:
    read = Reader(layer, "a layer")
    return [*map(read.take, [read.uint() for _ in range(read.u8())]), read.take(read.left())]


def decode_tile(mosaic: Mosaic, size: tuple[int, int], layers: list[bytes]) -> list[Array]:
    first, *pieces = (piece for layer in layers for piece in pieces_of(layer))
    read, listed = Reader(first, "the coarse steps"), []
    while read.left():
        listed.append(read.uint())
    n, spare = divmod(len(listed), len(mosaic.components))
    require(n <= 64 and not spare and all(1 <= Q <= 65535 for Q in listed), "bad coarse steps")
    require(len(pieces) == 2 * (len(layers) + (n > 0)), "a tile has the wrong number of pieces")
    own = [[step or 1 for step in c.steps] for c in mosaic.components]
    coarse = [
        replace(c, steps=listed[i * n : i * n + n] + own[i][n:]) for i, c in enumerate(mosaic.components)
    ]
    numbers = decode_layers(coarse, size, mosaic.stops, pieces[: 2 * len(layers)], with_means=True)
    if n:
        remainders = decode_layers(coarse, size, [n], pieces[-2:], with_means=False)
        for k, r, steps, component in zip(numbers, remainders, own, coarse, strict=True):
            q, Q = np.array(steps), np.array(component.steps)
            fine = np.sign(k) * ((2 * np.abs(k) * Q + q) // (2 * q)) + np.where(k < 0, -r, r)
            np.copyto(k, wrapped(fine), where=q != Q)
    return numbers


def decode_mosaics(body: JpegBody, layers: list[bytes]) -> list[list[Array]]:
    """For each component of each mosaic, an array of (rows of blocks, columns, bands)."""
    remaining, found = iter(layers), []
    for m in body.mosaics:
        grids = [np.zeros((m.rows * c.V, m.columns * c.H, 64), np.int16) for c in m.components]
        for y, x in product(range(0, m.rows, m.tile_height), range(0, m.columns, m.tile_width)):
            size = min(m.tile_height, m.rows - y), min(m.tile_width, m.columns - x)
            tile = decode_tile(m, size, list(islice(remaining, len(m.stops))))
            for grid, c, blocks in zip(grids, m.components, tile, strict=True):
                grid[y * c.V : (y + size[0]) * c.V, x * c.H : (x + size[1]) * c.H] = blocks
        found.append(grids)
    return found


@dataclass
class Stream:
    """One JPEG stream, as the table of scans gives it. Its slices are of the file."""

    mosaic: Mosaic
    shared: bytes
    blocks: list[Array]
    holes: list[tuple[slice, bytes]]
    """Each with its edits."""
    between: list[slice]

    def fill_holes(self, with_zeros: bytes, file: bytearray) -> None:
        mosaic, frame = self.mosaic, Frame(b"".join(with_zeros[part] for part in self.between), self.shared)
        fits = 0 < frame.height <= mosaic.height and 0 < frame.width <= mosaic.width
        require(fits and len(frame.names) == len(mosaic.components), "a frame does not suit its mosaic")
        require(len(frame.scans) == len(self.holes), "a stream's scans do not match its holes")
        for scan, (hole, edits) in zip(frame.scans, self.holes, strict=True):
            data = ScanWriter(scan, frame.progressive, edits).write(
                list(mcus(mosaic, frame, scan, self.blocks))
            )
            require(len(data) == hole.stop - hole.start, "a scan does not have the length of its hole")
            file[hole] = data


def read_streams(read: Reader, mosaic: Mosaic, grids: list[Array]) -> list[Stream]:
    shared, streams = read.sized_bytes(), []
    for cell in range(mosaic.count):
        if scans := read.uint():
            require(scans <= 256, "a stream has too many scans")
            (y, x), at = mosaic.corner(cell), read.uint()
            blocks = [grid[y * c.V :, x * c.H :] for grid, c in zip(grids, mosaic.components, strict=True)]
            streams.append(stream := Stream(mosaic, shared, blocks, [], []))
            for before, length, edits in [
                (read.uint(), read.uint(), read.sized_bytes()) for _ in range(scans)
            ]:
                stream.between.append(slice(at, at + before))
                stream.holes.append((slice(at + before, at + before + length), edits))
                at += before + length
            stream.between.append(slice(at, at + read.uint()))
    return streams


def restore_jpeg(container: Container, body: JpegBody) -> bytes:
    (table, *sections), layers = divide_stream(container, body)
    read, skeleton = Reader(table, "the table of scans"), Reader(b"".join(sections), "the skeleton")
    mosaics = zip(body.mosaics, decode_mosaics(body, layers), strict=True)
    streams = [stream for mosaic, grids in mosaics for stream in read_streams(read, mosaic, grids)]
    file = bytearray()
    for hole in sorted((hole for stream in streams for hole, _ in stream.holes), key=lambda hole: hole.start):
        require(len(file) <= hole.start and hole.stop <= container.header.size, "a hole is impossible")
        file += skeleton.take(hole.start - len(file)) + bytes(hole.stop - hole.start)
    file += skeleton.take(skeleton.left())
    with_zeros = bytes(file)
    for stream in streams:
        stream.fill_holes(with_zeros, file)
    require(hashlib.sha256(file).digest() == container.header.sha256, "it does not match its SHA-256")
    return bytes(file)


def decode_jpeg(container: Container, body: JpegBody) -> list[Array]:
    mosaics = zip(body.mosaics, decode_mosaics(body, divide_stream(container, body)[1]), strict=True)
    return [page for mosaic, grids in mosaics for page in pages_of(mosaic, grids)]
