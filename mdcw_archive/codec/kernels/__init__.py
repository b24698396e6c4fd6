"""The inner loops, in Cython. They run without the GIL, in the widest build that the CPU can run."""

from typing import TYPE_CHECKING

from mdcw_archive.codec.kernels import cpu, sampling

if not TYPE_CHECKING and cpu.runs_avx2():
    from mdcw_archive.codec.kernels.avx2 import lifting, mixing, planes
else:
    from mdcw_archive.codec.kernels import lifting, mixing, planes

__all__ = ["lifting", "mixing", "planes", "sampling"]
