import subprocess
import sys

import pytest

from mdcw_archive.codec.kernels import cpu

PROGRAM = """
import hashlib, numpy, sys, types
sys.modules["mdcw_archive.codec.kernels.cpu"] = types.SimpleNamespace(runs_avx2=lambda: sys.argv[1] == "avx2")
import mdcw_archive as mdcw
from mdcw_archive.codec import kernels
from tests.pictures import photo
print("avx2" in kernels.planes.__file__)
for target in ({}, {"bpp": 1}, {"bpp": 1, "coder": "paper-ac"}):
    data = mdcw.encode(photo(301, 203, colour=True), **target)
    print(hashlib.sha256(data + mdcw.decode(data).tobytes()).hexdigest())
from tests.jpeg.making import ODD, Odd, packed, saved, unpacked
for file in (saved(photo(301, 403, colour=True), quality=97), Odd(**ODD["12 bits at their limits"]).file()):
    print(hashlib.sha256(packed(file) + unpacked(packed(file))).hexdigest())
from tests.pictures import drifting, encode_pages
data = encode_pages(list(drifting(7, (50, 61))))
print(hashlib.sha256(data + mdcw.decode(data, page=5, bpp=1).tobytes()).hexdigest())
for bits in (8, 16, 24):
    noise = numpy.random.default_rng(0).integers(0, 1 << bits - 4, (150, 131), "u4")
    data = mdcw.encode((photo(150, 131).astype("u4") << bits - 8) + noise)
    cut = mdcw.decode(data[: len(data) // 2], partial=True)
    print(hashlib.sha256(data + cut.tobytes()).hexdigest())
"""


@pytest.mark.skipif(not cpu.runs_avx2(), reason="this CPU can run only one build")
def test_the_plain_build_gives_the_same_results_as_avx2(pytestconfig):
    plain, wide = (
        subprocess.check_output([sys.executable, "-c", PROGRAM, build], cwd=pytestconfig.rootpath).split()
        for build in ("plain", "avx2")
    )
    assert (plain[0], wide[0]) == (b"False", b"True")
    assert plain[1:] == wide[1:]
