"""A Zarr 3 codec named "mdcw", which zarr finds by its entry point. Each chunk is a container."""

import asyncio
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.header import Settings
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.writing import serialise
from mdcw_archive.encoding.rate_control import ContainerEncoder
from mdcw_archive.errors import DamagedError, UsageError
from mdcw_archive.extent import Extent
from mdcw_archive.limits import DEFAULT_LIMITS, MAX_PAGES, MAX_SIDE, Limits
from mdcw_archive.picture import SAMPLE_TYPES, Array, ArrayPicture

NAME = "mdcw"
MOST_COLOURS = 4
"""The last of three or more axes holds channels if it is no longer than this."""
_PARTS = {"complex64": "float32", "complex128": "float64"}


def _sample_type(dtype: np.dtype[Any]) -> str:
    """Give the type of a chunk's samples. A complex number is two of them."""
    name = _PARTS.get(dtype.name, dtype.name)
    if name not in SAMPLE_TYPES:
        raise UsageError(f"the {NAME} codec takes booleans and numbers of up to 64 bits a part, not {dtype}")
    return name


def _pages_shape(shape: tuple[int, ...], parts: int) -> tuple[int, int, int, int]:
    """Fold a chunk's axes, in their order, into pages, rows, columns and channels."""
    axes = [length for length in shape if length != 1]
    channels = axes.pop() if len(axes) >= 3 and axes[-1] <= MOST_COLOURS else 1
    *others, height, width = 1, 1, *axes
    pages = math.prod(others)
    # Tiny pages cost more than they hold.
    if pages > MAX_PAGES or height * width < pages <= MAX_SIDE // height:
        pages, height = 1, pages * height
    return pages, height, width, channels * parts


@dataclass(frozen=True)
class MdcwCodec(ArrayBytesCodec):
    """Turns a chunk of any number of axes into bytes. It is lossless unless ``max_error`` is given."""

    is_fixed_size = False
    max_error: float | None = None

    def __post_init__(self) -> None:
        Settings(max_error=self.max_error).check()

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        configuration = data.get("configuration") or {}
        if unknown := configuration.keys() - {"max_error"}:
            raise UsageError(f"the {NAME} codec can be configured with max_error only, not {min(unknown)!r}")
        return cls(**configuration)

    def to_dict(self) -> dict[str, Any]:
        configuration = {} if self.max_error is None else {"max_error": self.max_error}
        return {"name": NAME, "configuration": configuration}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        """Refuse a type that cannot be coded when the array is made, and not at its first write."""
        dtype = array_spec.dtype.to_native_dtype()
        if _sample_type(dtype) != dtype.name and self.max_error:
            raise UsageError("max_error does not apply to complex numbers")
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size of a coded chunk depends on its samples")

    async def _encode_single(self, input_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        data = await asyncio.to_thread(self._encoded, input_data.as_numpy_array())
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, input_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        dtype = chunk_spec.dtype.to_native_dtype()
        array = await asyncio.to_thread(_decoded, input_data.to_bytes(), chunk_spec.shape, dtype)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(array)

    def _encoded(self, chunk: Array) -> bytes:
        samples = np.ascontiguousarray(chunk, chunk.dtype.newbyteorder("=")).view(_sample_type(chunk.dtype))
        shape = _pages_shape(chunk.shape, samples.size // chunk.size)
        DEFAULT_LIMITS.check_pages([shape])
        arrays = list(samples.reshape(shape))
        picture = ArrayPicture(list(ArrayPicture.of(arrays[0]).pages) * len(arrays), arrays)
        encoder = ContainerEncoder(picture=picture, settings=Settings(max_error=self.max_error))
        return b"".join(serialise(encoder.run()))


def _decoded(data: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Decode a container into a chunk, whose samples in C order are those of all pages in turn."""
    count, sample = math.prod(shape), _sample_type(dtype)
    picture = ContainerPicture(open_container(Extent.of(data), Limits(max_pixels=count)).checked())
    size = sum(page.height * page.width * page.channels for page in picture.pages) * np.dtype(sample).itemsize
    if size != count * dtype.itemsize or any(page.dtype != sample for page in picture.pages):
        raise DamagedError("damaged (the container does not have the chunk's size and type)")
    samples = np.concatenate([picture.read(index).ravel() for index in range(len(picture.pages))])
    return samples.view(dtype.newbyteorder("=")).reshape(shape).astype(dtype, copy=False)
