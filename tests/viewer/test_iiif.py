"""Each feature and error of the IIIF Image API 3.0 at level 2."""

import numpy as np
import pytest
from PIL import Image

from mdcw_archive.errors import UsageError
from mdcw_archive.viewer.iiif import ImageRequest, information
from tests.pictures import photo, psnr

BASE = "iiif/0/colour.tif"
PIXELS = photo(200, 300, colour=True)


def test_information(server):
    answer = server.get(f"{BASE}/info.json")
    assert answer.json.items() >= {
        "@context": "http://iiif.io/api/image/3/context.json", "id": server.url + BASE,
        "type": "ImageService3", "protocol": "http://iiif.io/api/image", "profile": "level2",
        "width": 300, "height": 200,
    }.items()  # fmt: skip
    assert {"color", "gray"} <= set(answer.json["extraQualities"])
    assert (
        answer.headers["Content-Type"]
        == 'application/ld+json;profile="http://iiif.io/api/image/3/context.json"'
    )
    assert (
        server.get(f"{BASE}/info.json", Accept="application/json").headers["Content-Type"]
        == "application/json"
    )


def test_the_base_redirects_and_a_preflight_passes(server):
    answer = server.get("iiif/0/many%2F0.tif")
    assert (answer.status, answer.headers["Location"]) == (303, f"{server.url}iiif/0/many%2F0.tif/info.json")
    assert server.get(f"{BASE}/info.json", "OPTIONS").headers["Access-Control-Allow-Origin"] == "*"


@pytest.mark.parametrize(
    ("region", "expected"),
    [
        ("full", PIXELS),
        ("square", PIXELS[:, 50:250]),
        ("10,20,30,40", PIXELS[20:60, 10:40]),
        ("250,150,100,100", PIXELS[150:, 250:]),
        ("pct:10,25.0,50,100", PIXELS[50:, 30:180]),
    ],
)
def test_regions(server, region, expected):
    assert np.array_equal(server.get(f"{BASE}/{region}/max/0/default.png").pixels, expected)


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ("150,", (150, 100)), (",50", (75, 50)), ("pct:20", (60, 40)), ("100,100", (100, 100)),
        ("!90,90", (90, 60)), ("!900,900", (300, 200)), ("%5E150,", (150, 100)), ("^max", (300, 200)),
    ],
)  # fmt: skip
def test_sizes(server, size, expected):
    reference = np.asarray(Image.fromarray(PIXELS).resize(expected, Image.Resampling.LANCZOS))
    assert psnr(server.get(f"{BASE}/full/{size}/0/default.png").pixels, reference) > 35


@pytest.mark.parametrize("degrees", [0, 90, 180, 270, 360])
def test_rotation_is_clockwise_and_follows_mirroring(server, degrees):
    for mark, pixels in (("", PIXELS), ("!", PIXELS[:, ::-1])):
        turned = server.get(f"{BASE}/full/max/{mark}{degrees}/default.png").pixels
        assert np.array_equal(turned, np.rot90(pixels, -degrees // 90))


def test_qualities_formats_and_pages(server):
    grey = np.asarray(Image.fromarray(PIXELS).convert("L"))
    assert np.array_equal(server.get(f"{BASE}/full/max/0/gray.png").pixels, grey)
    assert np.array_equal(server.get(f"{BASE}/full/max/0/bitonal.png").pixels, grey >= 128)
    jpeg = server.get(f"{BASE}/full/max/0/color.jpg")
    assert jpeg.headers["Content-Type"] == "image/jpeg"
    assert psnr(jpeg.pixels, PIXELS) > 33
    first, last = (server.get(f"iiif/{page}/stack.tif/full/max/0/default.jpg").pixels for page in (0, 4))
    assert last.mean() > first.mean() + 150


@pytest.mark.parametrize(
    ("path", "status"),
    [
        (f"{BASE}/{region}/max/0/default.jpg", 400)
        for region in ("all", "0,0,0,9", "300,0,9,9", "-1,0,9,9", "pct:1,2")
    ]
    + [
        (f"{BASE}/full/{size}/0/default.jpg", 400)
        for size in ("full", ",", "301,", ",0", "pct:100.1", "pct:0", "!9,")
    ]
    + [(f"{BASE}/full/{size}/0/default.jpg", 501) for size in ("^301,", "^pct:120", "^!900,900")]
    + [(f"{BASE}/full/max/{rotation}/default.jpg", 400) for rotation in ("45", "-90", "450", "x")]
    + [(f"{BASE}/full/max/0/{last}", 400) for last in ("sepia.jpg", "default.gif", "default")]
    + [
        (f"iiif/{name}/info.json", 404)
        for name in ("0/absent", "1/colour.tif", "x/colour.tif", "0/notes.html")
    ]
    + [("iiif/0/lost.tif/full/max/0/default.jpg", 404), ("iiif/0/many/0.tif/info.json", 404)],
)
def test_errors(server, path, status):
    answer = server.get(path)
    assert (answer.status, answer.headers["Access-Control-Allow-Origin"]) == (status, "*")


def test_a_gigapixel_page_is_held_to_the_stated_limits():
    stated = information("", 40_000, 30_000)
    across, down = ImageRequest.parse(["full", "max", "0", "default.jpg"], 40_000, 30_000).size
    assert 0.99 * stated["maxArea"] < across * down <= stated["maxArea"]
    for size in stated["sizes"]:
        ImageRequest.parse(["full", f"{size['width']},{size['height']}", "0", "default.jpg"], 40_000, 30_000)
    for size in ("5000,", "8193,1"):
        with pytest.raises(UsageError, match="over the limit"):
            ImageRequest.parse(["full", size, "0", "default.jpg"], 40_000, 30_000)
