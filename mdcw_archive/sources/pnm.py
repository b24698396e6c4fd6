"""PBM, PGM, PPM, PAM and PFM. Headers are carried as they stand, comments and all."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from construct import PrefixedArray, Struct, VarInt

from mdcw_archive.errors import UnreadableImageError
from mdcw_archive.limits import MAX_PAGES, check_metadata
from mdcw_archive.picture import Array, Page, View
from mdcw_archive.sources import envelope, samples
from mdcw_archive.sources.description import Description
from mdcw_archive.sources.output import Output, expect
from mdcw_archive.sources.raster import Raster, SampleLayout
from mdcw_archive.sources.skeleton.raster_reader import raster_rows
from mdcw_archive.sources.source import NOT_AN_IMAGE, NotCodable, SourceFile, SourceImage

_LAYOUT = Struct("headers" / PrefixedArray(VarInt, envelope.BYTES), "trailer" / envelope.BYTES)

_MAX_HEADER = 1 << 16
_GAP = rb"(?:\s|#[^\r\n]*+[\r\n])++"
_SIZE = _GAP + rb"(?P<width>\d{1,18})" + _GAP + rb"(?P<height>\d{1,18})"
_END = rb"(?:#[^\r\n]*+)?\s"
_PAM_FIELD = (
    rb"WIDTH[ \t]+(?P<width>\d{1,18})|HEIGHT[ \t]+(?P<height>\d{1,18})|DEPTH[ \t]+(?P<depth>\d{1,18})"
    rb"|MAXVAL[ \t]+(?P<maximum>\d{1,18})|TUPLTYPE(?P<kind>[^\n]*+)|#[^\n]*+|"
)
_HEADERS = [
    re.compile(pattern)
    for pattern in (
        rb"P[14]" + _SIZE + _END,
        rb"P[2356]" + _SIZE + _GAP + rb"(?P<maximum>\d{1,18})" + _END,
        rb"P[Ff]" + _SIZE + _GAP + rb"(?P<scale>[-+]?[\d.]++(?:[eE][-+]?\d++)?)\s",
        rb"P7(?:[ \t]*+(?:" + _PAM_FIELD + rb")[ \t\r]*+\n)+ENDHDR\n",
    )
]
_PLAIN = (b"P1", b"P2", b"P3")
_PLAIN_MEMORY = 5
"""How many bytes of memory it takes to parse each byte of a text file."""


@dataclass(frozen=True)
class _Header:
    match: re.Match[bytes]
    page: Page
    maximum: int
    has_alpha: bool

    @property
    def magic(self) -> bytes:
        return self.match[0][:2]

    @property
    def bits(self) -> int:
        return samples.type_bits(self.page.dtype)

    @property
    def order(self) -> str:
        return "<" if self.is_float and self.match["scale"].startswith(b"-") else ">"

    @property
    def is_float(self) -> bool:
        """Whether the file is a PFM, whose rows run from the bottom up."""
        return self.page.dtype == "float32"

    def line_bytes(self, width: int) -> int:
        return samples.packed_bytes(width * self.page.channels, self.bits)

    def raster(self, index: int, start: int) -> Raster:
        page = self.page
        layout = SampleLayout(
            channels=tuple(range(page.channels)),
            height=page.height,
            width=page.width,
            bottom_up=self.is_float,
            bits=self.bits,
            big_endian=self.order == ">",
        )
        length = page.height * self.line_bytes(page.width)
        return Raster(page=index, layout=layout, offsets=[start], lengths=[length])

    def text(self, view: View) -> bytes:
        text = self.match[0]
        for name in sorted(("width", "height"), key=self.match.start, reverse=True):
            if getattr(view, name) != getattr(self.page, name):
                text = b"%s%d%s" % (
                    text[: self.match.start(name)],
                    getattr(view, name),
                    text[self.match.end(name) :],
                )
        return text


def _parse_header(data: bytes) -> _Header | None:
    match = next(filter(None, (pattern.match(data) for pattern in _HEADERS)), None)
    if not match:
        return None
    fields, magic = match.groupdict(), data[:2]
    height, width = (int(fields[name] or 0) for name in ("height", "width"))
    channels = int(fields.get("depth", 3 if magic in (b"P3", b"P6", b"PF") else 1) or 0)
    maximum = int(fields.get("maximum", 1) or 0)
    if not (height and width and channels and 0 < maximum < 1 << 16):
        return None
    dtype = "float32" if "scale" in fields else "bool" if "maximum" not in fields else "uint8"
    page = Page(height, width, channels, "uint16" if maximum > 255 else dtype)
    has_alpha = channels > 1 and (fields.get("kind") or b"").strip().endswith(b"_ALPHA")
    if maximum < 128 and dtype != "float32":
        page = replace(page, exact=tuple(range(min(channels, 1 << 16))))
    elif has_alpha:
        page = replace(page, exact=(channels - 1,))
    return _Header(match, page, maximum, has_alpha)


def read(source: SourceFile) -> SourceImage:
    head = source.peek(0, _MAX_HEADER)
    header = _parse_header(head)
    if not header:
        raise NotCodable(NOT_AN_IMAGE)
    body = head[header.match.end() :]
    if header.magic in _PLAIN:
        return _read_plain(source, header, body)
    if len(body) < header.page.height * header.line_bytes(header.page.width) and _is_prose(body):
        raise NotCodable(NOT_AN_IMAGE)

    # A file may hold several pictures, each straight after the one before.
    headers: list[_Header] = []
    starts: list[int] = []
    end = carried = 0
    while header and header.magic not in _PLAIN and len(headers) <= MAX_PAGES:
        source.check_pages([header.page])
        carried += header.match.end()
        check_metadata(carried)
        headers.append(_parse_header(header.match[0]) or header)  # Parsed again, to let go of the samples.
        starts.append(end + header.match.end())
        end = starts[-1] + header.page.height * header.line_bytes(header.page.width)
        source.require(end)
        header = _parse_header(source.peek(end, _MAX_HEADER))
    pages = [header.page for header in headers]
    source.check_pages(pages)
    fields = {"headers": [header.match[0] for header in headers], "trailer": source.carry(end, source.size)}
    rasters = [header.raster(index, starts[index]) for index, header in enumerate(headers)]
    return SourceImage(
        format="pnm",
        pages=pages,
        metadata=envelope.build(_LAYOUT, fields),
        memory=max(map(samples.chunk_memory, pages)),
        decode=lambda index, threads: raster_rows(source, pages[index], [rasters[index]]),
        rasters=rasters,
    )


def _is_prose(body: bytes) -> bool:
    return bool(re.fullmatch(rb"[\s -~]+", body) and re.search(rb"[a-z]{2}\s", body))


def _read_plain(source: SourceFile, header: _Header, body: bytes) -> SourceImage:
    if not re.fullmatch(rb"(?:[\d\s]++|#[^\r\n]*+)*+", body[:256]):
        raise NotCodable(NOT_AN_IMAGE)
    page, start = header.page, header.match.end()
    count = page.height * page.width * page.channels
    source.check_pages([page])
    source.require(start + count)

    def decode() -> Array:
        text = source.read(start, source.size - start)
        if re.search(rb"[^\d\s]", text):
            raise NotCodable("other text among plain PNM samples")
        if page.dtype == "bool":
            values = np.frombuffer(text.translate(None, b" \t\n\r\v\f"), np.uint8) - ord("0")
        else:
            values = np.fromstring(text.strip(), np.uint64, sep=" ")
        if len(values) < count:
            raise UnreadableImageError(f"cut short ({len(values):,} of {count:,} samples)")
        if len(values) > count:
            raise NotCodable("data after the image")
        if values.max() > header.maximum:
            raise UnreadableImageError("a sample is above the stated maximum")
        return values.astype(page.dtype).reshape(page.height, page.width, page.channels)

    metadata = envelope.build(_LAYOUT, {"headers": [header.match[0]], "trailer": b""})
    return SourceImage(
        "pnm", [page], metadata, _PLAIN_MEMORY * source.size, samples.decoded_once(page, decode)
    )


def _header_for(text: bytes, page: Page) -> _Header:
    header = _parse_header(text)
    expect(header and header.match.end() == len(text), "PNM header")
    assert header is not None
    expect(
        replace(header.page, exact=page.exact, nodata=page.nodata, fills=page.fills, ranges=page.ranges)
        == page,
        "PNM size or sample type",
    )
    return header


@functools.lru_cache(maxsize=1)  # Describing each picture of a long sequence must not parse it each time.
def _load(metadata: bytes) -> tuple[Sequence[bytes], bytes]:
    fields = envelope.parse(_LAYOUT, metadata)
    return fields.headers, fields.trailer


def describe(metadata: bytes, pages: Sequence[Page], index: int) -> Description:
    texts, _ = _load(metadata)
    expect(len(texts) == len(pages), "number of pages")
    header = _header_for(texts[index], pages[index])
    if header.page.dtype == "bool":
        return Description("inverted grey")
    colours = header.page.channels - header.has_alpha
    is_cmyk = colours == 4 and b"TUPLTYPE CMYK" in texts[index]
    return Description(
        colour="cmyk" if is_cmyk else "rgb" if colours == 3 else "grey",
        alpha="straight" if header.has_alpha and (is_cmyk or colours in (1, 3)) else None,
        maximum=None if header.is_float or header.maximum in (255, 65535) else header.maximum,
        comment=b"\n".join(line.strip() for line in re.findall(rb"#([^\r\n]*)", texts[index])),
    )


def write(output: Output, metadata: bytes) -> list[str]:
    texts, trailer = _load(metadata)
    expect(len(texts) == len(output.pages), "number of pages")
    for index, text in enumerate(texts):
        header, view = _header_for(text, output.pages[index]), output.views[index]
        output.file.write(header.text(view))
        line = header.line_bytes(view.width)
        start, left = output.file.tell(), view.height
        for band in samples.bands(output, index, samples.chunk_rows(header.page)):
            left -= len(band)
            if header.magic in _PLAIN:
                output.file.writelines(map(_plain_line, band))
            elif header.is_float:
                output.file.seek(start + left * line)
                output.file.write(samples.pack(band[::-1], header.bits, header.order).data)
                output.file.seek(start + view.height * line)
            else:
                output.file.write(samples.pack(band, header.bits).data)
    output.file.write(trailer)
    return []


def _plain_line(row: Array) -> bytes:
    """Write a row of samples as text. Eleven of five digits fit the 70 characters that a line may have."""
    words = [b"%d" % value for value in row.ravel().tolist()]
    return b"".join(b" ".join(words[start : start + 11]) + b"\n" for start in range(0, len(words), 11))
