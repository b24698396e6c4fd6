"""The inner loops, in Cython. They run without the GIL, in the widest build that is there and can run."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from mdcw_archive.codec.kernels import cpu, sampling

if not TYPE_CHECKING and cpu.runs_avx2() and find_spec("mdcw_archive.codec.kernels.avx2.planes"):
    from mdcw_archive.codec.kernels.avx2 import chains, dct, finishing, indices, lifting, mixing, planes
else:
    from mdcw_archive.codec.kernels import chains, dct, finishing, indices, lifting, mixing, planes

__all__ = ["chains", "dct", "finishing", "indices", "lifting", "mixing", "planes", "sampling"]
