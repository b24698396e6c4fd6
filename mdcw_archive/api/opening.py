"""A container that is read where it lies: page by page, or as a lazy array."""

from __future__ import annotations

import hashlib
import io
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from itertools import accumulate
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from mdcw_archive.api.indexing import LazyArray, PagedArray
from mdcw_archive.codec.cache import Cache
from mdcw_archive.container.decoding import ContainerPicture, has_channel_axis, pages_of
from mdcw_archive.container.info import Info, describe
from mdcw_archive.container.jpeg import JpegPayload
from mdcw_archive.container.picture import picture_of
from mdcw_archive.container.reading import ContainerFile, open_container
from mdcw_archive.container.selection import Selection
from mdcw_archive.errors import LimitError, MdcwError, MissingError, UnreadableFileError, UsageError
from mdcw_archive.extent import Extent, Store
from mdcw_archive.limits import DEFAULT_LIMITS, MAX_PIXELS, Limits, check_count
from mdcw_archive.picture import Array, Page
from mdcw_archive.rendering.look import Look
from mdcw_archive.results import cause
from mdcw_archive.sources.source import NativeArray
from mdcw_archive.storage import located, open_bytes, storage_of

if TYPE_CHECKING:
    from PIL.Image import Image

    from mdcw_archive.rendering.renderer import Renderer
    from mdcw_archive.rendering.stored import StoredPages
    from mdcw_archive.sources.facts import Facts

CACHE_BYTES = 1 << 27
_METADATA = ("date", "device", "description", "spacing", "slope", "intercept")


@contextmanager
def package_errors(name: str | None = None) -> Iterator[None]:
    """Turn the errors of reading and decoding into the package's own, under the file's name if it has one."""
    try:
        yield
    except (MdcwError, OSError, MemoryError) as error:
        start = f"{name}: " if name else ""
        if isinstance(error, MemoryError):
            raise LimitError(f"{start}the picture does not fit in memory") from error
        if isinstance(error, MdcwError):
            error.args = (start + str(error).removeprefix(start),)
            raise
        kind = MissingError if isinstance(error, FileNotFoundError) else UnreadableFileError
        raise kind(start + cause(error, name)) from error


class OpenPicture(LazyArray):
    """A container that `open` has opened, to be read by page or as an array. Threads may share it."""

    def __init__(
        self,
        opened: ContainerFile,
        *,
        location: str | None = None,
        resources: ExitStack | None = None,
        threads: int = 1,
        limits: Limits = DEFAULT_LIMITS,
        cache_bytes: int = 0,
        native_axes: bool | str = False,
    ) -> None:
        self._resources = resources or ExitStack()
        self._opened, self._name, self._threads, self._limits = opened, location, threads, limits
        self._location = location and storage_of(location).absolute()
        self._native_axes = native_axes
        self._cache: Cache | None = Cache(cache_bytes)
        self._decoders: dict[Selection, ContainerPicture] = {}
        self._lock = threading.Lock()

    def close(self) -> None:
        """Release the file, unless the caller opened it, and all that was kept of it."""
        self._cache, self._decoders = None, {}
        for kept in ("_renderer", "_stored"):
            vars(self).pop(kept, None)
        self._resources.close()

    def __del__(self) -> None:
        """Close the file when the picture is dropped, as Dask and viewers never close one."""
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the picture as its path or URL, which the other process opens for itself."""
        if self._location is None:
            raise TypeError("only a picture that was opened by its path or URL can be pickled")
        options = {"threads": self._threads, "native_axes": self._native_axes, **vars(self._limits)}
        return reopen, (self._location, self.__dask_tokenize__(), options)

    def __dask_tokenize__(self) -> object:
        """Identify the container by its content, as a path may hold another picture tomorrow."""
        header = repr((self._opened.header, self._native_axes)).encode()
        return hashlib.sha256(header + self._opened.contents.checks).hexdigest()

    def __repr__(self) -> str:
        return f"<mdcw_archive.OpenPicture {self._name or 'in a file object'}>"

    @cached_property
    def info(self) -> Info:
        return describe(self._opened)

    @cached_property
    def _pages(self) -> tuple[Page, ...]:
        with package_errors(self._name):
            return tuple(pages_of(self._opened.lazy()))

    def __len__(self) -> int:
        return self.shape[0] if self._native_axes else len(self._pages)

    def read(
        self,
        page: int = 0,
        *,
        bpp: float | None = None,
        reduce: int = 0,
        region: tuple[int, int, int, int] | None = None,
        partial: bool = False,
    ) -> Array:
        """Decode one page. ``region`` is (x, y, width, height) in that page, before ``reduce`` halvings."""
        pages = self._pages
        with package_errors(self._name):
            selection = Selection(bpp, reduce, region, partial)
            check_count("page", page, 0)
            if page >= len(pages):
                raise UsageError(f"has no page {page}; its pages are 0 to {len(pages) - 1}")
            view = selection.view(pages[page])
            pixels = self._decoder(Selection(bpp, partial=bool(partial))).read(int(page), view, self._threads)
        return pixels.reshape(view.height, view.width, *self._channel_axis(pages[page]))

    @cached_property
    def _renderer(self) -> Renderer:
        from mdcw_archive.rendering.opening import renderer_for  # Arrays need no Pillow.

        cache = self._cache and self._cache.section("rendered")
        return renderer_for(self._opened, self._limits, cache=cache, threads=self._threads)

    @property
    def facts(self) -> Facts:
        """All that the file says of its picture. Only what `metadata` gives of it is public."""
        with package_errors(self._name):
            return self._renderer.facts

    @property
    def metadata(self) -> dict[str, Any]:
        """The file's date, device, description, spacing, slope and intercept. None if it states none."""
        return {name: getattr(self.facts, name) for name in _METADATA}

    def render(
        self,
        page: int | None = None,
        *,
        size: int | None = None,
        region: tuple[int, int, int, int] | None = None,
        window: tuple[float, float] | None = None,
    ) -> Image:
        """Give a page as `export` shows it. ``size`` is the longer side, and never enlarges."""
        with package_errors(self._name):
            if self._cache is None:
                raise UsageError("the picture has been closed")
            return self._renderer.render(Look(page=page, size=size, region=region, window=window))

    def _channel_axis(self, page: Page) -> tuple[int, ...]:
        return (page.channels,) if has_channel_axis(self._opened.lazy(), page) else ()

    def _decoder(self, rate: Selection) -> ContainerPicture:
        """Give the decoder for a rate. That of the whole stream and that of the last other rate are kept."""
        with self._lock:
            if self._cache is None:
                raise UsageError("the picture has been closed")
            if rate not in self._decoders:
                if rate != Selection():
                    self._decoders = {key: kept for key, kept in self._decoders.items() if key == Selection()}
                self._decoders[rate] = ContainerPicture(rate.lazily(self._opened), cache=self._cache)
            return self._decoders[rate]

    @cached_property
    def _stored(self) -> StoredPages | None:
        """The picture in a stored file, which only ``native_axes`` opens."""
        if not self._native_axes or self._opened.header.payload.stored_reason is None:
            return None
        from mdcw_archive.rendering.opening import stored_pages

        cache = self._cache.section("stored") if self._cache else Cache(0)
        return stored_pages(self._opened, self._limits, cache)

    @cached_property
    def _array(self) -> PagedArray:
        with package_errors(self._name):
            if self._native_axes:
                return self._native_array()
            page = self._pages[0]
            if len({each.form for each in set(self._pages)}) > 1:
                raise UsageError("its pages differ in size or type, so it is no array; use read(page=...)")
            shape = len(self), page.height, page.width, *self._channel_axis(page)
            return PagedArray(NativeArray(shape=shape, axes="IYXS"[: len(shape)]), self._pages)

    def _native_array(self) -> PagedArray:
        from mdcw_archive.sources.native import arrays_of, plain_array

        pages = self._stored.pages if self._stored else self._pages
        found = self._stored.arrays if self._stored else arrays_of(self._opened.lazy())
        if not isinstance(self._native_axes, str):
            return PagedArray(found[0] if found else plain_array(pages), pages)
        named = {array.name: array for array in found if array.name}
        if (name := self._native_axes.lstrip("/")) not in named:
            raise UsageError(
                f"has no coded array named {name!r}; it has {', '.join(named) or 'none with a name'}"
            )
        return PagedArray(named[name], pages)

    @property
    def shape(self) -> tuple[int, ...]:
        """The array's shape: pages, height, width and any channels, or with ``native_axes`` the format's."""
        return self._array.shape

    @property
    def axes(self) -> str:
        """A letter that names each axis of the array, such as Y for the rows."""
        return self._array.axes

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._array.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of what is decoded at a time. Dask makes its chunks multiples of it."""
        array = self._array
        return array.chunks(*((1, array.page.height, array.page.width) if self._stored else self._unit()))

    def _unit(self) -> tuple[int, int, int]:
        """Return how many pages, rows and columns of the array are coded together."""
        if isinstance(payload := self._opened.header.payload, JpegPayload):
            mosaic = payload.mosaics[payload.places[0].mosaic]
            return 1, mosaic.tile_height * mosaic.frame.unit[0], mosaic.tile_width * mosaic.frame.unit[1]
        stacks, first = picture_of(self._opened.lazy()).layout.stacks, self._array.first_page
        ends = accumulate(stack.count for stack in stacks)
        stack = next(each for each, end in zip(stacks, ends, strict=True) if end > first)
        page, coded = self._array.page, stack.page
        return stack.group, stack.tile * page.height // coded.height, stack.tile * page.width // coded.width

    def __getitem__(self, key: object) -> Any:
        array = self._array
        with package_errors(self._name):
            if self._cache is not None and self._stored:
                return array.take(key, self._stored.select)
            return array.take(key, partial(self._decoder(Selection()).select, threads=self._threads))

    def __iter__(self) -> Iterator[Array]:
        return map(self.__getitem__ if self._native_axes else self.read, range(len(self)))


def reopen(location: str, token: object, options: dict[str, Any]) -> OpenPicture:
    """Open a container again, which must still be the one that gave this token."""
    picture = open(location, **options)
    if picture.__dask_tokenize__() != token:
        picture.close()
        raise MdcwError(f"{location}: has been replaced since it was first opened; open it again")
    return picture


def _file_object(source: Any) -> Extent:
    if not all(hasattr(source, method) for method in ("read", "seek")):
        hint = "; decode takes bytes" if isinstance(source, bytes | bytearray | memoryview) else ""
        raise UsageError(f"expected a path, a URL or a binary file, not {type(source).__name__}{hint}")
    if getattr(source, "closed", False) or isinstance(source, io.TextIOBase):
        raise UsageError("the file must be open, and in binary mode")
    if hasattr(source, "seekable") and not source.seekable():
        raise UsageError("the file must be seekable; read it whole and give the bytes to decode")
    return Store(source).whole()


def open(
    source: str | os.PathLike[str] | IO[bytes],
    *,
    native_axes: bool | str = False,
    threads: int = 1,
    max_pixels: int = MAX_PIXELS,
) -> OpenPicture:
    """Open a container at a path or a URL, or in a seekable binary file. Only its header is read.

    With ``native_axes``, the lazy array is the one that the format's usual reader gives. A string names it.
    """
    check_count("threads", threads)
    limits = Limits(max_pixels=max_pixels)
    is_path = isinstance(source, str | os.PathLike) and not hasattr(source, "seek")
    location = located(os.fsdecode(source)) if is_path else None  # type: ignore[arg-type]
    if location and "\0" in location:
        raise UsageError("a path cannot hold a null character")
    with ExitStack() as resources, package_errors(location):
        file = _file_object(source) if location is None else resources.enter_context(open_bytes(location))
        return OpenPicture(
            open_container(file, limits),
            location=location,
            resources=resources.pop_all(),
            threads=threads,
            limits=limits,
            cache_bytes=CACHE_BYTES,
            native_axes=native_axes,
        )
