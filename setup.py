"""Builds the kernels. Everything else about the package is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("mdcw_archive/codec/kernels")
# Damaged streams may overflow integers, which must wrap. Unfused floats round alike on every CPU.
FLAGS = ["-O3", "-g0", "-fwrapv", "-ffp-contract=off", "-fno-strict-aliasing"]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(KERNELS)],
        depends=[str(KERNELS / "bits.h")],
        extra_compile_args=FLAGS,
    )
    for source in sorted(KERNELS.glob("*.pyx"))
]
directives = {"boundscheck": False, "wraparound": False, "cdivision": True, "initializedcheck": False}
setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=directives),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
