"""Builds the kernels. Everything else about the package is in pyproject.toml."""

import compileall
import multiprocessing
import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("mdcw_archive/codec/kernels")
FLAGS = [
    "-g0",
    "-fwrapv",  # damaged streams may overflow integers
    "-ffp-contract=off",  # floats round alike on every CPU
    "-fno-trapping-math",
    "-fno-strict-aliasing",
    # Exactly the functions marked inline are inlined. That specialises the hot loops, and keeps them
    # small enough to stay in registers.
    "-DCYTHON_INLINE=inline __attribute__((always_inline))",
    "-fno-inline",
]
DIRECTIVES = {"boundscheck": False, "wraparound": False, "cdivision": True, "initializedcheck": False}
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] * ("MDCW_SANITIZE" in os.environ)
"""For scripts/fuzz.py."""
VECTORISED = ("chains", "dct", "finishing", "indices", "lifting", "mixing", "planes")


def extension(name: str, source: Path, flags: list[str], depends: list[str]) -> Extension:
    return Extension(
        name,
        [str(source)],
        sorted({str(Path(header).parent) for header in depends if header.endswith(".h")}),
        depends=depends,
        extra_compile_args=flags,
        extra_link_args=SANITIZERS,
    )


def headers(pyx: Path) -> list[str]:
    """A kernel may include the C headers beside it, and the codec's."""
    return sorted({str(header) for folder in (KERNELS, pyx.parent) for header in folder.glob("*.h")})


def flags_for(name: str) -> list[str]:
    """The bit-plane coder's loops are short, and suffer from being vectorised at any price."""
    if SANITIZERS:
        return [*FLAGS, *SANITIZERS, "-O0", "-g1"]  # Optimising would take longer than a short run.
    return [*FLAGS, "-O2" if name == "planes" else "-O3"]


def for_avx2(plain: Extension) -> Extension:
    """Its own source file gives it its own object file."""
    package, _, name = plain.name.rpartition(".")
    generated = Path(plain.sources[0])
    source = generated.with_stem(f"{name}_avx2")
    if not source.exists():
        source.write_text(f'#include "{generated.name}"\n')
    flags = [*flags_for(name), "-mavx2", "-mbmi", "-mbmi2"]
    return extension(f"{package}.avx2.{name}", source, flags, [str(generated), *plain.depends])


extensions = cythonize(
    [
        extension(".".join(pyx.with_suffix("").parts), pyx, flags_for(pyx.stem), headers(pyx))
        for pyx in sorted(Path("mdcw_archive").rglob("*.pyx"))
    ],
    build_dir="build/cython",
    # A process that is not forked would run this file again.
    nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
    compiler_directives=DIRECTIVES,
)
if sysconfig.get_platform().endswith("x86_64"):
    extensions += [for_avx2(plain) for plain in extensions if plain.name.endswith(VECTORISED)]
if "editable_wheel" in sys.argv:
    # pip compiles only what it copies. Where Python may not keep bytecode, as in many container images, every
    # worker would spend half a second on that.
    compileall.compile_dir("mdcw_archive", quiet=1)
setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
