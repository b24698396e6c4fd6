"""The compressors of replay-embedded.md."""

from collections.abc import Callable

import numpy as np

from .conventions import Array, Reader, require
from .jpeg_markers import Code, read_codes, segments, u16
from .jpeg_scans import bits_of, filled, stuffed
from .jpeg_symbols import wrapped
from .packbits import replay_packbits
from .tokens import Shape

INNER_COMPRESSORS = 1, 10, 11


def replay_embedded(
    compress: Callable[[int, bytes, bytes, Shape], bytes], plain: bytes, corrections: bytes, shape: Shape
) -> bytes:
    read, file = Reader(corrections, "the list of embedded streams"), Reader(plain, "the expanded file")
    output = bytearray()
    for _ in range(read.uint()):
        gap, length, shuffle, compressor, *sizes = (read.uint() for _ in range(8))
        interruptions, inner = read.list_of(lambda: (read.uint(), read.sized_bytes())), read.sized_bytes()
        output += file.take(gap)
        data = file.take(length)
        if shuffle:
            require(shuffle <= length <= 2**28, "a stream cannot be shuffled")
            whole = length - length % shuffle
            data = np.frombuffer(data[:whole], np.uint8).reshape(-1, shuffle).T.tobytes() + data[whole:]
        if compressor:
            require(compressor in INNER_COMPRESSORS or compressor > 11, "this compressor cannot be embedded")
            data = compress(compressor, data, inner, Shape(*sizes))
        stream = Reader(data, "an embedded stream")
        for count, between in interruptions:
            output += stream.take(count) + between
        output += stream.take(stream.left())
    return bytes(output + file.take(file.left()))


def frame_bytes(plain: bytes, shape: Shape) -> Array:
    """An array of (rows, columns, channels, bytes of a sample)."""
    fits = shape.bits % 8 == 0 and 1 <= len(plain) == shape.rows * shape.row_bytes <= 2**28
    require(fits, "a frame does not have the length of its shape")
    return np.frombuffer(plain, np.uint8).reshape(shape.rows, shape.width, shape.N, -1)


def replay_dicom_rle(plain: bytes, corrections: bytes, shape: Shape) -> bytes:
    require(shape.N * shape.bits <= 8 * 15 and shape.width <= 2**22, "DICOM's RLE has no such frames")
    read = Reader(corrections, "the corrections of an RLE frame")
    stream = read.take(64)
    for plane in frame_bytes(plain, shape)[..., ::-1].reshape(shape.rows * shape.width, -1).T:
        surplus, replay = read.sized_bytes(), read.sized_bytes()
        stream += replay_packbits(plane.tobytes() + surplus, replay, Shape(shape.rows, shape.width, 1, 8))
    return stream


class LosslessHeader:
    def __init__(self, data: bytes, shape: Shape) -> None:
        found: dict[int, Reader] = {}
        tables: dict[int, Code] = {}
        for marker, read in segments(data):
            found[marker] = read
            if marker == 0xC4:
                tables.update(read_codes(read))
            elif marker == 0xDA:
                break
        require(0xC3 in found and 0xDA in found, "a lossless JPEG has no frame or no scan")
        frame, scan = found[0xC3], found[0xDA]
        self.precision, sizes = frame.u8(), (u16(frame), u16(frame), frame.u8(), scan.u8())
        require(sizes == (shape.rows, shape.width, shape.N, shape.N), "a lossless JPEG has another shape")
        sampled = shape.N == 1 or set(frame.take(3 * shape.N)[1::3]) == {0x11}
        require(sampled and shape.N <= 4 and shape.bits in (8, 16), "lossless JPEG has no such pixels")
        self.codes = [tables.get(name >> 4, {}) for name in scan.take(2 * shape.N)[1::2]]
        self.predictor, _, self.shift = scan.take(3)
        require(self.shift < self.precision <= 16 and 1 <= self.predictor <= 7, "bad precision or predictor")
        pixels = int.from_bytes(found[0xDD].data, "big") if 0xDD in found else 0
        require(pixels % shape.width == 0, "a restart interval is not a whole number of rows")
        self.interval_rows = pixels // shape.width or shape.rows

    def bits(self, samples: Array) -> str:
        """Of one restart interval."""
        a, b, c = samples[1:, :-1], samples[:-1, 1:], samples[:-1, :-1]
        predictors = a, b, c, a + b - c, a + ((b - c) >> 1), b + ((a - c) >> 1), (a + b) >> 1
        predicted = np.full_like(samples, 1 << self.precision - self.shift - 1)
        predicted[0, 1:], predicted[1:, 0] = samples[0, :-1], samples[:-1, 0]
        predicted[1:, 1:] = predictors[self.predictor - 1]
        words = []
        for at, d in enumerate(wrapped(samples - predicted).ravel().tolist()):
            code, k = self.codes[at % len(self.codes)], d.bit_length()
            require(k in code, "a lossless JPEG needs a category that has no code")
            words.append(code[k] + (bits_of(d) if k < 16 else ""))
        return "".join(words)


def replay_lossless_jpeg(plain: bytes, corrections: bytes, shape: Shape) -> bytes:
    read, frame = Reader(corrections, "the corrections of a lossless JPEG"), frame_bytes(plain, shape)
    stream = read.sized_bytes()
    header = LosslessHeader(stream, shape)
    samples = frame.view(f"<u{shape.bits // 8}")[..., 0].astype(int) >> header.shift
    for n, y in enumerate(range(0, shape.rows, header.interval_rows)):
        stream += bytes([0xFF, 0xD0 + (n - 1) % 8]) if n else b""
        bits = header.bits(samples[y : y + header.interval_rows])
        stream += stuffed(filled(bits, read.u8()) + read.sized_bytes())
    return stream + read.sized_bytes()
