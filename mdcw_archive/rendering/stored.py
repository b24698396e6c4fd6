"""The pages of a picture that lies in a stored file, read by whichever library knows its format."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, UnidentifiedImageError
from PIL.ExifTags import Base

from mdcw_archive import sources
from mdcw_archive.codec.cache import Cache
from mdcw_archive.errors import LimitError, NoPictureError, NotShownError, UnreadableImageError
from mdcw_archive.picture import Array, Page, View
from mdcw_archive.rendering.pages import Level, halvings
from mdcw_archive.source_formats import HEAD_BYTES, source_format
from mdcw_archive.sources import pillow_modes
from mdcw_archive.sources.description import Description, describe_array
from mdcw_archive.sources.facts import Facts
from mdcw_archive.sources.native import tiff_arrays
from mdcw_archive.sources.samples import page_bytes
from mdcw_archive.sources.source import NOT_AN_IMAGE, NativeArray, NotCodable, SourceFile, decoder_errors
from mdcw_archive.sources.writing import listed_facts

MAX_DECODED = 1 << 29
"""The most bytes of a page that a library must decode all at once."""
_PILLOW_FORMATS = ("JPEG", "GIF", "WEBP", "AVIF", "PNG", "BMP", "TIFF", "PSD", "ICO", "QOI", "SGI", "DDS")
"""Each is told by a signature, and none starts another program."""
_PILLOW_FIRST = re.compile(rb"\xff\xd8\xff|RIFF.{4}WEBP", re.DOTALL)
"""The formats that go to Pillow first, as it opens them from their first bytes and decodes a JPEG at a lower
size."""
_JPEG_XL = (b"\xff\x0a", b"\0\0\0\x0cJXL ")
_JPEG_HALVINGS = 3
_TIFF_FACTS = ("Make", "Model", "Orientation", "DateTime", "Artist", "Copyright")
_JPEG_SYNTAXES = "1.2.840.10008.1.2.4."
"""How the names of DICOM's transfer syntaxes for JPEG, JPEG-LS and JPEG 2000 begin."""
_ELEMENT_HEAD = 12

Rows = Callable[[int, int], Iterator[Array]]
"""Yields a page from the top, given its index and a number of halvings."""


@dataclass(frozen=True, kw_only=True)
class _Opened:
    """A file as one library reads it."""

    format: str
    pages: Sequence[Page]
    describe: Callable[[int], Description]
    rows: Rows
    facts: Facts = field(default_factory=Facts)
    most_halvings: int = 0
    arrays: Sequence[NativeArray] = ()


class StoredPages:
    """A PageReader. A library decodes a page from its top, so the cache keeps it for the next region."""

    def __init__(self, file: SourceFile, reason: str, cache: Cache) -> None:
        """``reason`` is why the file was stored. Raises NotShownError if no library can read it."""
        self._opened, self._cache = _open(file, reason), cache
        self.format, self.pages, self.facts = self._opened.format, self._opened.pages, self._opened.facts
        self.arrays = self._opened.arrays

    def describe(self, page: int) -> Description:
        return self._opened.describe(page)

    def level(self, page: int, scale: float) -> Level:
        reduce = halvings(scale, self._opened.most_halvings)
        return Level(strips=lambda view: self._strips(page, view), reduce=reduce)

    def select(self, pages: Sequence[int], view: View) -> Iterator[tuple[int, int, Array]]:
        """Yield one view of some pages, as strips of (page, first row, samples)."""
        for page in pages:
            top = 0
            for rows in self._strips(page, view):
                yield page, top, rows
                top += len(rows)

    def _strips(self, page: int, view: View) -> Iterator[Array]:
        top, bottom = 0, view.top + view.height
        try:
            for rows in self._rows(page, view.reduce):
                if top + len(rows) > view.top:
                    yield rows[max(view.top - top, 0) : bottom - top, view.left : view.left + view.width]
                if (top := top + len(rows)) >= bottom:
                    return
        except (NotCodable, UnreadableImageError) as error:
            raise NotShownError(f"its picture cannot be decoded ({error})") from error

    def _rows(self, page: int, reduce: int) -> Iterator[Array]:
        if page_bytes(self.pages[page]) >> 2 * reduce > self._cache.capacity:
            return self._opened.rows(page, reduce)
        with self._cache.turn((page, reduce)):
            if (kept := self._cache.get((page, reduce))) is None:
                kept = list(self._opened.rows(page, reduce))
                self._cache.put((page, reduce), kept)
        return iter(kept)


def _open(file: SourceFile, reason: str) -> _Opened:
    head = file.peek(0, HEAD_BYTES)
    readers = [_by_pillow, _by_own_reader] if _PILLOW_FIRST.match(head) else [_by_own_reader, _by_pillow]
    if source_format("dicom").matches(head):
        readers[1] = _by_pydicom
    if source_format("tiff").matches(head):
        readers.insert(1, _by_tifffile)
    if head.startswith((b"\xff\xd8\xff", *_JPEG_XL)):
        readers.append(_by_imagecodecs)
    fault = None
    for reader in readers:
        try:
            with decoder_errors("file"), warnings.catch_warnings(action="ignore"):
                if opened := reader(file):
                    return opened
        except (UnreadableImageError, LimitError) as error:
            fault = fault or error
    if fault:
        raise NotShownError(f"its picture cannot be decoded ({fault})")
    is_image = reason != NOT_AN_IMAGE
    raise NoPictureError(
        f"it holds no picture that can be read ({reason})" if is_image else "it holds no picture"
    )


def _whole(pages: Sequence[Page], decode: Callable[[int, int], Array]) -> Rows:
    """Give the rows of a library that decodes a page all at once."""

    def rows(index: int, reduce: int) -> Iterator[Array]:
        page = pages[index]
        if page_bytes(page) >> 2 * reduce > MAX_DECODED:
            raise NotShownError(f"its page is over the limit of {MAX_DECODED:,} bytes for a stored picture")
        with decoder_errors("file"), warnings.catch_warnings(action="ignore"):
            shape = -(-page.height >> reduce), -(-page.width >> reduce), page.channels
            samples = np.atleast_3d(decode(index, reduce)).reshape(shape).astype(page.dtype, copy=False)
        yield samples

    return rows


def _by_own_reader(file: SourceFile) -> _Opened | None:
    try:
        image = sources.open_image(file.stream(), file.limits)
    except NotCodable:
        return None
    inner = image.wrapper.inner if image.wrapper else file
    return _Opened(
        format=image.format,
        pages=image.pages,
        describe=lambda index: sources.describe(image.format, image.metadata, image.pages, index),
        rows=lambda index, _: image.rows(index),
        facts=listed_facts(image.metadata)
        if source_format(image.format).listed
        else sources.file_facts(image.format, inner),
        arrays=tiff_arrays(image.metadata, image.pages) if image.format == "tiff" else image.arrays,
    )


def _by_pillow(file: SourceFile) -> _Opened | None:
    """Open a file with Pillow.

    The frames of an animation are its pages. Of a JPEG with several pictures, only the first is one.
    """

    def opened(stream: BinaryIO) -> Any:
        return Image.open(stream, formats=[each for each in _PILLOW_FORMATS if each in Image.OPEN])

    Image.init()
    try:
        first = opened(file.stream())
    except UnidentifiedImageError:
        return None
    is_jpeg = first.format in ("JPEG", "MPO")
    count = getattr(first, "n_frames", 1) if first.format in ("GIF", "WEBP", "AVIF", "PNG") else 1
    mode = first.mode if is_jpeg or first.mode in ("L", "RGB") else "RGBA"
    sample = Image.new(mode, (1, 1))
    sample.info = {name: first.info[name] for name in ("icc_profile", "exif", "xmp") if name in first.info}
    page, _, description = pillow_modes.from_image(sample, {})
    description = replace(description, comment=first.info.get("comment", b""), photoshop=_photoshop(first))
    pages = [replace(page, height=first.height, width=first.width)] * count
    file.limits.check_pages([(count, first.height, first.width, page.channels)])

    def decode(index: int, reduce: int) -> Array:
        # With an end marker, a JPEG that is cut short shows what it has.
        image = opened(io.BytesIO(file.read(0, file.size) + b"\xff\xd9") if is_jpeg else file.stream())
        image.seek(index)
        image.draft(None, (image.width >> reduce, image.height >> reduce) if reduce else None)
        return np.asarray(image.convert(mode))

    return _Opened(
        format="jpeg" if is_jpeg else first.format.lower(),
        pages=pages,
        describe=lambda _: description,
        rows=_whole(pages, decode),
        most_halvings=min(_JPEG_HALVINGS, min(first.size).bit_length() - 1) if is_jpeg else 0,
    )


def _photoshop(image: Any) -> bytes:
    segments = (data for name, data in getattr(image, "applist", ()) if name == "APP13")
    return b"".join(data.removeprefix(b"Photoshop 3.0\0") for data in segments)


def _by_tifffile(file: SourceFile) -> _Opened | None:
    """Of camera raw and other TIFFs that we do not read, show the largest picture that is ready to see."""
    import tifffile

    tiff: Any = tifffile.TiffFile(file.stream(), size=file.size)
    first = tiff.pages.first
    frames = [*(each.aspage() for each in tiff.pages[:16]), *(first.pages or ())]
    ready = [
        each
        for each in frames
        if (each.photometric in (0, 1, 2) or each.compression == 7)
        and each.photometric <= 6
        and each.compression != 6  # Pillow knows more of YCbCr and of the old kind of JPEG.
        and each.axes in ("YX", "YXS", "SYX")
    ]
    if not ready:
        return None
    best = max(ready, key=lambda each: each.size)
    page = Page(best.imagelength, best.imagewidth, best.samplesperpixel, best.dtype.name)
    description = _tagged(describe_array(page), first, best)

    def decode(index: int, reduce: int) -> Array:
        samples: Array = best.asarray(maxworkers=1)
        return np.moveaxis(samples, 0, 2) if best.axes == "SYX" else samples

    return _Opened(format="tiff", pages=[page], describe=lambda _: description, rows=_whole([page], decode))


def _tagged(description: Description, first: Any, own: Any) -> Description:
    """Add what tifffile reads in a file's first directory and in a page's own."""
    tags, found = Image.Exif(), first.tags
    tags.update({found[name].code: found[name].value for name in _TIFF_FACTS if name in found})
    if taken := found.valueof("ExifTag", {}).get("DateTimeOriginal"):
        tags[Base.DateTime] = taken
    return replace(
        description,
        colour="inverted grey"
        if own.photometric == 0 and description.colour == "grey"
        else description.colour,
        exif=tags.tobytes().removeprefix(b"Exif\0\0") if tags else description.exif,
        icc=own.iccprofile or description.icc,
        comment=first.description.encode() or description.comment,
    )


def outer_description(file: SourceFile, description: Description) -> Description:
    """Add to the description of a JPEG stream what the TIFF, camera raw or DICOM file around it says."""
    head = file.peek(0, HEAD_BYTES)
    with warnings.catch_warnings(action="ignore"):
        if source_format("dicom").matches(head):
            import pydicom

            dataset = pydicom.dcmread(file.stream(), force=True, stop_before_pixels=True)
            is_inverted = dataset.get("PhotometricInterpretation") == "MONOCHROME1"
            return replace(description, colour="inverted grey") if is_inverted else description
        if source_format("tiff").matches(head):
            import tifffile

            first = tifffile.TiffFile(file.stream(), size=file.size).pages.first
            return _tagged(description, first, first)
    return description


def _by_imagecodecs(file: SourceFile) -> _Opened:
    """Open JPEG XL, or a JPEG of 12 bits. Only decoding tells their size."""
    import imagecodecs

    is_xl = file.peek(0, HEAD_BYTES).startswith(_JPEG_XL)
    data = file.carry(0, file.size)
    samples = np.atleast_3d(imagecodecs.jpegxl_decode(data, 0) if is_xl else imagecodecs.jpeg_decode(data))
    page = Page(samples.shape[0], samples.shape[1], samples.shape[2], samples.dtype.name)
    description = replace(describe_array(page), maximum=4095 if page.deep and not is_xl else None)
    return _Opened(
        format="jpegxl" if is_xl else "jpeg",
        pages=[page],
        describe=lambda _: description,
        rows=_whole([page], lambda *_: samples),
    )


def _by_pydicom(file: SourceFile) -> _Opened | None:
    """Open compressed or unusual DICOM. pydicom finds the frames, and imagecodecs decodes most of them."""
    import imagecodecs
    import pydicom
    from pydicom.pixels.processing import convert_color_space
    from pydicom.pixels.utils import pixel_array

    from mdcw_archive.sources.dicom import colour_of

    stream = file.stream()
    dataset = pydicom.dcmread(stream, force=True, stop_before_pixels=True)
    if "Rows" not in dataset or stream.tell() >= file.size:
        return None
    syntax, count = dataset.file_meta.get("TransferSyntaxUID", ""), int(dataset.get("NumberOfFrames") or 1)
    bits, is_signed = int(dataset.BitsAllocated), bool(dataset.get("PixelRepresentation"))
    dtype = np.dtype("bool" if bits == 1 else f"{'i' if is_signed else 'u'}{bits // 8}")
    page = Page(int(dataset.Rows), int(dataset.Columns), int(dataset.get("SamplesPerPixel") or 1), dtype.name)
    file.limits.check_pages([(count, page.height, page.width, page.channels)])
    colour, palette, maximum = colour_of(dataset, page, syntax)
    description = Description("rgb" if page.channels == 3 else colour, palette=palette, maximum=maximum)
    first_item = stream.tell() + _ELEMENT_HEAD

    def decode(index: int, reduce: int) -> Array:
        if not syntax.startswith(_JPEG_SYNTAXES):
            return pixel_array(file.stream(), index=index)
        (items := file.stream()).seek(first_item)
        frame = pydicom.encaps.get_frame(items, index, number_of_frames=count)
        photometric = str(dataset.get("PhotometricInterpretation"))
        if syntax in pydicom.uid.JPEGTransferSyntaxes:
            spaces: Any = {"colorspace": "RGB" if photometric == "RGB" else "YCBCR", "outcolorspace": "RGB"}
            is_lossy_colour = page.channels == 3 and syntax == pydicom.uid.JPEGBaseline8Bit
            samples = imagecodecs.jpeg_decode(frame, **spaces if is_lossy_colour else {})
        else:
            is_ls = syntax in pydicom.uid.JPEGLSTransferSyntaxes
            samples = (imagecodecs.jpegls_decode if is_ls else imagecodecs.jpeg2k_decode)(frame)
            is_lossy_colour = False
        if photometric == "YBR_FULL" and not is_lossy_colour:
            samples = convert_color_space(samples, photometric, "RGB")
        spare = (bits - int(dataset.BitsStored)) * is_signed  # The sign is the highest stored bit.
        return np.asarray(samples.astype(dtype) << spare >> spare)

    pages = [page] * count
    facts = sources.file_facts("dicom", file)
    return _Opened(
        format="dicom", pages=pages, describe=lambda _: description, rows=_whole(pages, decode), facts=facts
    )
