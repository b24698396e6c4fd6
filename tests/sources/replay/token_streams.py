"""Writers of LZW, PackBits and Group 4 that make every free choice at random, and ways to replay streams."""

import io

import numpy as np
import tifffile
from PIL import Image

from mdcw_archive.extent import Extent
from mdcw_archive.sources.replay.compressor import Shape, compressor
from mdcw_archive.sources.replay.kernels.fax_codes import BLACK, MODES, WHITE

EOFB = "000000000001" * 2


def to_bytes(bits, rng=None, order="big"):
    """Pad with random bits, or with zeros."""
    bits += "".join(rng.choice("01") if rng else "0" for _ in range(-len(bits) % 8))
    return np.packbits([bit == "1" for bit in bits] or np.zeros(0, bool), bitorder=order).tobytes()


def any_lzw(rng, count, *, old=False, clears=0.01, ended=True):
    """Return a stream of ``count`` random codes, and its plain bytes."""
    table, previous, plain, words = [], None, [], []

    def write(code):
        size = 258 + len(table) + (previous is not None) - old
        word = f"{code:0{min(size.bit_length(), 12)}b}"
        words.append(word[::-1] if old else word)

    write(256)
    for _ in range(count):
        if rng.random() < clears:
            write(256)
            table, previous = [], None
            continue
        known = min(len(table) + (previous is not None), 4096 - 258)
        if known and rng.random() < 0.6:
            index = rng.choice([known - 1, rng.randrange(known)])
            code, string = 258 + index, table[index] if index < len(table) else previous + previous[:1]
        else:
            code = rng.choice([0, 1, 255])
            string = bytes([code])
        write(code)
        if previous is not None:
            table.append(previous + string[:1])
        previous = string
        plain.append(string)
    if ended:
        write(257)
    return to_bytes("".join(words), rng, "little" if old else "big"), b"".join(plain)


def any_packbits(rng, count):
    """Return a stream of ``count`` random packets, and its plain bytes."""
    stream, plain = b"", b""
    for _ in range(count):
        header = rng.choice([0, 1, 127, 128, 129, 254, 255, rng.randrange(256)])
        data = bytes(rng.choices(b"\0\1\x80", k=header + 1 if header < 128 else header > 128))
        stream += bytes([header]) + data
        plain += data if header < 128 else data * (257 - header)
    return stream, plain


def _any_run(rng, length, colour):
    table, bits = [WHITE, BLACK][colour], ""
    while length >= 64:
        most = min(length // 64, 40)
        sixty_fours = rng.choice([most, rng.randint(1, most)])
        bits += table[63 + sixty_fours]
        length -= 64 * sixty_fours
    return bits + table[length]


def any_group4(rng, height, width):
    """Return the bits of random code words, and the rows that they paint."""
    rows, above, bits = np.zeros((height, width), bool), [], ""
    for row in rows:
        a0, changes = -1, []
        while a0 < width:
            start, padded = max(a0, 0), [*above, width, width, width]
            b1 = next(at for at in range(len(changes) % 2, len(padded), 2) if padded[at] > a0)
            mode = rng.choice([3, 8, rng.randrange(9)])
            if mode == 7:
                a0 = padded[b1 + 1]
            elif mode < 7 and start <= padded[b1] + mode - 3 <= width:
                a0 = padded[b1] + mode - 3
                changes.append(a0)
            else:
                mode, a0 = 8, start
            bits += MODES[mode]
            for _ in range(2 * (mode == 8)):
                run = min(rng.choice([0, 1, rng.randrange(9), rng.randint(1, width)]), width - a0)
                bits += _any_run(rng, run, len(changes) % 2)
                a0 += run
                changes.append(a0)
        above = [change for change in changes if change < width]
        for change in above:
            row[change:] ^= True
    return bits, np.packbits(rows, axis=1).tobytes()


def strips(data):
    """Yield each strip of a TIFF's first page, with its shape."""
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        page = tiff.pages[0]
    for index, (offset, length) in enumerate(zip(page.dataoffsets, page.databytecounts, strict=True)):
        height = min(page.rowsperstrip, page.imagelength - index * page.rowsperstrip)
        shape = Shape(height, page.imagewidth, page.samplesperpixel, page.bitspersample)
        yield data[offset : offset + length], shape


def libtiff_strip(pixels, compression):
    """Return the one strip that libtiff writes, with its shape."""
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "TIFF", compression=compression, strip_size=1 << 30)
    return next(strips(file.getvalue()))


def expand(method, stream, shape):
    return b"".join(compressor(method).expand(Extent.of(stream), shape))


def replay(method, corrections, shape, plain, step=1 << 30):
    replayer = compressor(method).replayer(corrections, shape)
    pieces = [replayer.feed(memoryview(plain)[at : at + step]) for at in range(0, len(plain), step)]
    return b"".join(pieces) + replayer.finish()


def check_replay(method, stream, shape, plain, step=1 << 30):
    """Return the corrections, once the stream has given its plain bytes and been made again from them."""
    assert expand(method, stream, shape) == plain
    corrections = compressor(method).record(Extent.of(stream), shape)
    assert replay(method, corrections, shape, plain, step) == stream
    return corrections
