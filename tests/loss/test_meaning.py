"""Files whose meaning a conversion would lose keep their bytes, and no metadata is left false."""

import json
import re
import shutil
import struct
import subprocess
import uuid
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

import mdcw_archive as mdcw
from tests.loss.cases import (
    SEEDS,
    counts,
    encoded,
    gaps,
    pack,
    photo,
    png_with,
    relief,
    size,
    unpack,
    write_tiff,
)
from tests.running import contents, run

pytestmark = pytest.mark.usefixtures("in_process")

WORLD = "2.0\n0.0\n0.0\n-2.0\n1001.0\n4999.0\n"
AUXILIARY = """<PAMDataset><GeoTransform>1000, 2, 0.5, 5000, 0.25, -2</GeoTransform>
<PAMRasterBand band="1"><Description>red</Description><Histograms><HistItem/></Histograms>
<Metadata><MDI key="STATISTICS_MEAN">7</MDI><MDI key="UNIT">m</MDI></Metadata></PAMRasterBand></PAMDataset>"""


@pytest.fixture(params=SEEDS)
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "source").mkdir()
    return tmp_path / "source"


@pytest.fixture(params=["packed", "cut", "read at a rate"])
def lose(request, source):
    """Take the source to the folder `out` by one of the roads to a lossy file."""

    def travel():
        pack(source, "archive", bpp=2 if request.param == "packed" else None)
        if request.param == "cut":
            run("truncate", "archive", "--bpp", 2, "--in-place")
        return unpack("archive", "out", bpp=2 if request.param == "read at a rate" else None)

    return travel


def test_what_a_conversion_would_lose_keeps_its_bytes(source, rng, lose):
    pixels = photo(rng, size(rng))
    jpeg, jp2 = encoded(pixels, "JPEG", quality=98), encoded(pixels, "JPEG2000")
    webp, place = encoded(pixels, "WEBP", lossless=True), uuid.UUID("b14bf8bd-083d-4b43-a5ae-8cd7d5a6ce03")
    split = jp2.index(b"jp2c") - 4
    files = {
        "geo.jp2": jp2[:split] + struct.pack(">I4s", 28, b"uuid") + place.bytes + b"here" + jp2[split:],
        "thermal.jpg": jpeg[:2] + b"\xff\xe1\0\x0aFLIR\0raw" + jpeg[2:],
        "odd.webp": b"RIFF" + struct.pack("<I", len(webp) + 4) + webp[8:] + b"ODDS\4\0\0\0data",
        "map.jpg": jpeg, "MAP.JGW": WORLD.encode(),
        "plan.v2.jp2": jp2, "plan.v2.jp2.aux.xml": AUXILIARY.encode(),
        "cat.jpg": jpeg, "cat.txt": b"0 0.5 0.5 0.2 0.2",
    }  # fmt: skip
    for name, data in files.items():
        (source / name).write_bytes(data)
    lose()
    assert contents(source.parent / "out") == contents(source)


def test_the_reason_is_given_and_other_pictures_are_still_converted(source):
    jpeg = encoded(photo(np.random.default_rng(0), (128, 128)), "JPEG", quality=98)
    for name in ("map.jpg", "map2.jpg", "twin.jpg", "twin.jpeg", "twin.jpeg.aux.xml", "map.jgw"):
        (source / name).write_bytes(jpeg if name.endswith("g") else b"text")
    (source / "own.jpg").write_bytes(jpeg[:2] + b"\xff\xeb\0\4JP" + jpeg[2:])
    results = pack(source, "archive", bpp=1)
    reasons = {name: result.message for name, result in results.items()}
    assert "sidecar" in reasons["map.jpg"]
    assert "sidecar" in pack(source / "twin.jpeg", "alone", bpp=1)["twin.jpeg"].message
    assert "conversion would lose" in reasons["own.jpg"]
    assert not results["map2.jpg"].lossless and not results["twin.jpg"].lossless


def test_signatures_and_unsafe_chunks_go_with_the_samples_they_were_made_for(source, rng, lose):
    pixels = photo(rng, size(rng))
    chunks = (
        (b"caBX", b"signed"),
        (b"myHZ", b"unsafe"),
        (b"myHz", b"safe"),
        (b"gAMA", struct.pack(">I", 45455)),
    )
    (source / "a.png").write_bytes(png_with(pixels, *chunks))
    write_tiff(source / "a.tif", pixels, extratags=[(52545, 7, 6, b"signed", True)], software="kept")
    results = lose()
    png, tiff = ((source.parent / "out" / name).read_bytes() for name in ("a.png", "a.tif"))
    assert [name in png for name, _ in chunks] == [False, False, True, True]
    assert (b"signed" in tiff, b"kept" in tiff) == (False, True)
    assert re.search("caBX.*dropped.*myHZ.*dropped", results["a.png"].message)
    assert re.search("C2PA.*dropped", results["a.tif"].message)


def test_pack_says_that_a_signature_will_go_and_lossless_keeps_it(source):
    (source / "a.png").write_bytes(png_with(photo(np.random.default_rng(0), (96, 96)), (b"caBX", b"signed")))
    assert "caBX" in pack(source, "lossy", psnr=35)["a.png"].message
    assert pack(source, "archive")["a.png"].message is None
    unpack("archive", "out")
    assert contents(source.parent / "out") == contents(source)


def premultiplied(rng, dtype):
    shape, full = size(rng), np.iinfo(dtype).max
    alpha = np.where(gaps(rng, shape), 0, relief(rng, shape))[..., None]
    return np.dstack([photo(rng, shape) / 255 * alpha * full, alpha * full]).astype(dtype)


def test_colour_never_rises_above_premultiplied_alpha(source, rng, lose):
    pictures = {f"{dtype}.tif": premultiplied(rng, dtype) for dtype in ("uint8", "uint16")}
    for name, pixels in pictures.items():
        write_tiff(source / name, pixels, extrasamples=["assocalpha"])
    lose()
    for name, pixels in pictures.items():
        restored = tifffile.imread(f"out/{name}")
        assert not np.array_equal(restored, pixels)
        assert np.array_equal(restored[..., 3], pixels[..., 3])
        with mdcw.open(f"archive/{name}.mdcw") as picture:
            for found in (restored, picture.read(bpp=0.5, reduce=1)):
                assert (found[..., :3] <= found[..., 3:]).all()


def test_colour_that_was_above_its_alpha_stays_within_the_bound(source):
    pixels = premultiplied(np.random.default_rng(0), np.uint8)
    pixels[:20, :20] = 200, 180, 90, 0
    write_tiff(source / "glow.tif", pixels, extrasamples=["assocalpha"])
    pack(source, "archive", max_error=6)
    unpack("archive", "out")
    assert np.abs(tifffile.imread("out/glow.tif").astype(int) - pixels).max() <= 6


@pytest.mark.parametrize("target", [{}, {"psnr": 35}])
def test_a_world_file_follows_its_picture(source, rng, target):
    write_tiff(source / "map.tif", photo(rng, size(rng)))
    for name in ("map.tfw", "alone.tfw"):
        (source / name).write_text(WORLD)
    (source / "map.wld").write_text("no numbers")
    pack(source, "archive", **target)
    for folder, view, expected in (
        ("half", {"reduce": 1}, [4, 0, 0, -4, 1002, 4998]),
        ("part", {"reduce": 2, "region": (8, 20, 40, 40)}, [8, 0, 0, -8, 1020, 4956]),
    ):
        results = unpack("archive", folder, **view)
        assert np.loadtxt(f"{folder}/map.tfw").tolist() == expected
        assert not results["map.tfw"].same_bytes
        assert "not a sound world file" in results["map.wld"].message
        assert (source.parent / folder / "alone.tfw").read_text() == WORLD
    assert "another name" in unpack("archive", "converted", format="png")["map.tfw"].message


def test_the_sidecars_of_a_stored_picture_stay_as_they_are(source):
    rng = np.random.default_rng(0)
    (source / "map.jpg").write_bytes(encoded(photo(rng, (96, 96)), "JPEG"))
    (source / "map.jgw").write_text(WORLD)
    write_tiff(source / "map.jpg.msk", np.where(gaps(rng, (96, 96)), 0, 255).astype(np.uint8))
    assert pack(source, "archive")["map.jpg.msk"].stored_reason is None
    unpack("archive", "out", reduce=1)
    assert contents(source.parent / "out") == contents(source)


def test_overviews_show_the_same_region_as_their_picture(source):
    pixels = counts(np.random.default_rng(0), (128, 128))
    write_tiff(source / "a.tif", pixels)
    write_tiff(source / "a.tif.ovr", pixels[::2, ::2])
    pack(source, "archive")
    unpack("archive", "out", region=(80, 20, 40, 60))
    assert np.array_equal(tifffile.imread("out/a.tif.ovr"), tifffile.imread("out/a.tif")[::2, ::2])


@pytest.mark.parametrize("target", [{}, {"psnr": 35}])
def test_statistics_of_the_whole_picture_do_not_reach_a_region(source, rng, target):
    write_tiff(source / "a.tif", photo(rng, size(rng)), items={"STATISTICS_MAXIMUM": 9, "UNIT": "m"})
    (source / "a.tif.aux.xml").write_text(AUXILIARY)
    pack(source, "archive", **target)
    results = unpack("archive", "out", region=(10, 20, 30, 40))
    for name, result in results.items():
        text = (source.parent / "out" / name).read_bytes()
        assert (b"STATISTICS" in text, b"Hist" in text, b"UNIT" in text) == (False, False, True)
        assert "statistics" in result.message


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="GDAL's programs are not installed")
def test_gdal_finds_the_same_corners_as_when_it_takes_the_region_itself(source):
    for name in ("world", "auxiliary"):
        write_tiff(source / f"{name}.tif", photo(np.random.default_rng(0), (96, 96)))
    (source / "world.tfw").write_text("2\n0.25\n0.5\n-2\n1001\n4999\n")
    (source / "auxiliary.tif.aux.xml").write_text(AUXILIARY)
    pack(source, "archive")
    unpack("archive", "out", region=(8, 20, 40, 60), reduce=1)

    def transform(path):
        return json.loads(subprocess.check_output(["gdalinfo", "-json", path]))["geoTransform"]

    for name in ("world.tif", "auxiliary.tif"):
        x, across, skew, y, lean, down = transform(source / name)
        corner = x + 8 * across + 20 * skew, y + 8 * lean + 20 * down
        assert transform(f"out/{name}") == [corner[0], 2 * across, 2 * skew, corner[1], 2 * lean, 2 * down]


@pytest.mark.parametrize("target", [{}, {"psnr": 35}])
def test_compressed_xmp_states_the_reduced_size(source, rng, target):
    packet = b'<x tiff:ImageWidth="120" exif:PixelYDimension="100"/>'
    raw = b"\nxmp\n%8d\n%s\n" % (len(packet), packet.hex().encode())
    chunks = (
        (b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(packet)),
        (b"zTXt", b"Raw profile type xmp\0\0" + zlib.compress(raw)),
    )
    (source / "a.png").write_bytes(png_with(photo(rng, (100, 120)), *chunks))
    pack(source, "archive", **target)
    unpack("archive", "out", reduce=1)
    with Image.open("out/a.png") as image:
        found = (
            image.text["XML:com.adobe.xmp"],
            bytes.fromhex(image.text["Raw profile type xmp"].split()[2]).decode(),
        )
    assert found == ('<x tiff:ImageWidth="60" exif:PixelYDimension="50"/>',) * 2
