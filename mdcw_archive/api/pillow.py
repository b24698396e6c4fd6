"""A Pillow plugin. After this module is imported, `Image.open` reads containers and `save` writes them.

`save` takes ``bpp``, ``psnr``, ``coder``, ``best`` and ``tune`` as `encode` does, and Pillow's ``save_all``,
``append_images``, ``icc_profile``, ``exif``, ``xmp`` and ``dpi``. Errors are both MdcwError and OSError
where Pillow's callers expect the latter.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
from PIL import Image, ImageFile, ImageSequence

from mdcw_archive import sources
from mdcw_archive.api.opening import OpenPicture
from mdcw_archive.compression import deflate
from mdcw_archive.container.decoding import pages_of
from mdcw_archive.container.header import METADATA, Container, Settings
from mdcw_archive.container.jpeg import JpegPayload
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.schema import MAGIC
from mdcw_archive.container.writing import serialise
from mdcw_archive.encoding.rate_control import ContainerEncoder
from mdcw_archive.errors import MdcwError, UnreadableFileError
from mdcw_archive.extent import Extent, Store
from mdcw_archive.limits import DEFAULT_LIMITS
from mdcw_archive.picture import ArrayPicture
from mdcw_archive.sources import pillow_modes
from mdcw_archive.sources.jpeg.skeleton import Skeleton

__all__: list[str] = []
_FORMAT = "MDCW"
FRAME_CACHE_BYTES = 1 << 23
"""The size of the cache of decoded samples, which is enough for the small pages that share a unit."""


@contextmanager
def _as_os_errors() -> Iterator[None]:
    try:
        yield
    except MdcwError as error:
        raise UnreadableFileError(str(error)) from error


def _describer(container: Container) -> Callable[[int], sources.Description]:
    """Give a function that says what the samples of a page mean."""
    if isinstance(container.header.payload, JpegPayload):
        return Skeleton(container).describe
    payload, metadata = picture_of(container), sources.container_metadata(container)
    return partial(sources.describe, payload.format, metadata, payload.layout.pages)


class _ContainerFile(ImageFile.ImageFile):
    format = _FORMAT
    format_description = "mdcw-archive container"
    _frame, _pending = 0, False  # for an unpickled image, which has its pixels and is never opened

    def _open(self) -> None:
        assert self.fp
        self._fp = self.fp
        with _as_os_errors():
            self._opened = open_container(Store(self.fp).whole())
            header_only = self._opened.lazy()
            self._pages, self._describe = pages_of(header_only), _describer(header_only)
        self.n_frames = len(self._pages)
        self.is_animated = self.n_frames > 1
        self._close_exclusive_fp_after_loading = not self.is_animated
        self._picture = OpenPicture(self._opened, cache_bytes=FRAME_CACHE_BYTES if self.is_animated else 0)
        self._select(0)

    def _select(self, frame: int) -> None:
        pages = self._pages
        with _as_os_errors():
            self._description = self._describe(frame)
            self._mode = pillow_modes.mode_of(pages[frame], self._description)
        self._frame, self._pending, self._size = frame, True, (pages[frame].width, pages[frame].height)
        self.info = pillow_modes.info_of(self._description)
        self.palette = pillow_modes.palette_of(self._description)
        self._exif = None

    def seek(self, frame: int) -> None:
        if self._seek_check(frame):
            self._select(frame)
            Image._decompression_bomb_check(self.size)

    def tell(self) -> int:
        return self._frame

    def load(self) -> Any:
        if self._pending:
            with _as_os_errors():
                samples = self._picture.read(self._frame, partial=ImageFile.LOAD_TRUNCATED_IMAGES)
            self.im = pillow_modes.to_image(np.atleast_3d(samples), self.mode, self._description).im
            self._pending, self.readonly = False, 0
            if self._exclusive_fp and self._close_exclusive_fp_after_loading:
                self._fp.close()
        return Image.Image.load(self)

    def verify(self) -> None:
        with _as_os_errors():
            self._opened.checked()
        super().verify()


def _write(frames: Iterator[Image.Image], options: dict[str, object], out: IO[bytes]) -> None:
    names = ("bpp", "psnr", "coder", "best", "tune")
    settings = Settings(**{name: options[name] for name in names if name in options}).check()  # type: ignore[arg-type]
    with _as_os_errors():
        pages, arrays, descriptions = zip(
            *(pillow_modes.from_image(frame, options) for frame in frames), strict=True
        )
        DEFAULT_LIMITS.check_pages([(1, page.height, page.width, page.channels) for page in pages])
        source_format, metadata = sources.metadata_for(pages, descriptions)
    parts = {METADATA: Extent.of(deflate(metadata))} if metadata else {}
    picture = ArrayPicture(pages, arrays)
    encoder = ContainerEncoder(picture=picture, settings=settings, format=source_format, parts=parts)
    out.writelines(serialise(encoder.run()))


def _save(image: Image.Image, out: IO[bytes], _name: str | bytes) -> None:
    _write(iter([image]), image.encoderinfo, out)


def _save_all(image: Image.Image, out: IO[bytes], _name: str | bytes) -> None:
    options, current = image.encoderinfo, image.tell()
    sequences = [image, *options.get("append_images", ())]
    _write((frame for sequence in sequences for frame in ImageSequence.Iterator(sequence)), options, out)
    image.seek(current)


Image.register_open(_FORMAT, _ContainerFile, lambda prefix: prefix.startswith(MAGIC))
Image.register_save(_FORMAT, _save)
Image.register_save_all(_FORMAT, _save_all)
Image.register_extension(_FORMAT, ".mdcw")
