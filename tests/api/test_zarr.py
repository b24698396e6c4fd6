import json
import subprocess
import sys

import numpy as np
import pytest
import zarr

import mdcw_archive as mdcw
from tests.pictures import photo
from tests.running import ENVIRONMENT, change_byte, size_of

CODEC = {"name": "mdcw", "configuration": {}}


def stored(path, array, codec=CODEC, **options):
    zarr.create_array(path, data=array, serializer=codec, compressors=None, **options)
    return zarr.open_array(path)[...]


@pytest.mark.parametrize(
    "shape", [(), (70,), (9, 31), (9, 31, 3), (5, 9, 31), (2, 1, 3, 9, 8), (400, 5, 2, 2)]
)
@pytest.mark.parametrize("dtype", ["bool", "int8", ">u2", "int64", "float32", "complex128"])
def test_any_axes_and_any_bits_come_back(tmp_path, shape, dtype):
    data = np.random.default_rng(0).integers(0, 2 if dtype == "bool" else 256, np.empty(shape, dtype).nbytes)
    array = data.astype("u1").view(dtype).reshape(shape)
    assert np.asarray(stored(tmp_path, array), dtype).tobytes() == array.tobytes()


def test_a_fresh_process_that_imports_only_zarr_reads_shards(tmp_path):
    volume = np.stack([photo(100, 100).astype("u2") * 9 + page for page in range(5)])
    stored(tmp_path, volume, chunks=(2, 64, 64), shards=(4, 128, 64), config={"order": "F"})
    assert size_of(tmp_path) < volume.nbytes / 2
    script = "import sys, zarr; sys.stdout.buffer.write(zarr.open_array(sys.argv[1])[...].tobytes())"
    assert (
        subprocess.check_output([sys.executable, "-c", script, tmp_path], env=ENVIRONMENT) == volume.tobytes()
    )


def test_max_error_bounds_every_sample_and_is_recorded(tmp_path):
    array, codec = photo().astype("f4") / 7, {"name": "mdcw", "configuration": {"max_error": 0.5}}
    array[5] = np.nan
    found = stored(tmp_path, array, codec, chunks=(200, 512))
    assert 0 < np.nanmax(np.abs(found - array)) <= 0.5
    assert np.array_equal(np.isnan(found), np.isnan(array))
    assert json.loads((tmp_path / "zarr.json").read_text())["codecs"] == [codec]


def test_a_damaged_or_foreign_chunk_is_an_error(tmp_path):
    stored(tmp_path, photo(64, 64), chunks=(64, 64))
    change_byte(tmp_path / "c/0/0")
    with pytest.raises(mdcw.DamagedError):
        zarr.open_array(tmp_path)[...]
    (tmp_path / "c/0/0").write_bytes(mdcw.encode(photo(32, 32)))
    with pytest.raises(mdcw.DamagedError, match="size and type"):
        zarr.open_array(tmp_path)[...]


@pytest.mark.parametrize(
    ("dtype", "configuration"),
    [("u1", {"bpp": 1}), ("u1", {"max_error": -1}), ("M8[s]", {}), ("c8", {"max_error": 1})],
)
def test_what_cannot_be_coded_is_refused_when_the_array_is_made(tmp_path, dtype, configuration):
    with pytest.raises(mdcw.UsageError):
        zarr.create_array(
            tmp_path, shape=(4, 4), dtype=dtype, serializer=CODEC | {"configuration": configuration}
        )
