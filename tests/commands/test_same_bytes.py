"""Lossless means the source's bytes, and the run says whether the originals can go."""

import io
import os
import shutil
import subprocess
import sys
import zlib
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image

import mdcw_archive as mdcw
from formats.check_samples import SAMPLES
from mdcw_archive.commands.pack import coding
from mdcw_archive.commands.pack.file import pack_file
from mdcw_archive.commands.pack.job import PackJob, PackOptions
from mdcw_archive.compression import deflate, inflate
from mdcw_archive.container.header import METADATA, SKELETON, Settings
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.writing import serialise
from mdcw_archive.encoding import rate_control
from mdcw_archive.extent import Extent
from mdcw_archive.workers.jobs import JobContext
from tests.pictures import psnr
from tests.running import change_byte, contents, photo, pixels_of, run, run_text

COLOUR = np.dstack([photo(), photo() // 2, photo() // 3 + 9])


@pytest.fixture
def source(tmp_path):
    (folder := tmp_path / "s").mkdir()
    tifffile.imwrite(folder / "plain.tif", COLOUR, rowsperstrip=7)
    with (folder / "plain.tif").open("ab") as file:
        file.write(b"a signature")
    tifffile.imwrite(folder / "tiles.tif", COLOUR, compression="zlib", tile=(32, 48))
    Image.fromarray(COLOUR).save(folder / "lzw.tif", compression="tiff_lzw")
    for name in ("a.png", "a.bmp", "a.ppm"):
        Image.fromarray(COLOUR).save(folder / name)
    return folder


def originals(*arguments):
    return next(
        line for line in run_text(*arguments, "-j", 1).out.splitlines() if line.startswith("Originals")
    )


def rewrite(path, change):
    """Change a container, and give it valid checksums."""
    path.write_bytes(b"".join(serialise(change(open_container(Extent.of(path.read_bytes())).checked()))))


def pack_here(path, settings=None):
    """In this process, so that a test can change the code that runs."""
    options = PackOptions(settings=settings or Settings())
    return pack_file(PackJob(str(path), f"{path}.mdcw", 0, None, options), JobContext()).result


def test_every_coded_file_comes_back_bit_for_bit(source, tmp_path):
    packed = run("pack", source)
    assert packed.summary["statuses"] == {"packed": 6}
    assert packed.summary["same_bytes"] is True
    unpacked = run("unpack", tmp_path / "s-mdcw")
    assert contents(tmp_path / "s-restored") == contents(source)
    assert all(each["same_bytes"] for ran in (packed, unpacked) for each in ran.files.values())
    assert "can go" in originals("verify", tmp_path / "s-mdcw", "--source", source)


@pytest.mark.parametrize("cut", [False, True], ids=["packed", "cut"])
def test_a_lossy_picture_goes_back_into_an_uncompressed_skeleton(source, tmp_path, cut):
    packed = run("pack", source, *([] if cut else ["--bpp", 3]))
    ran = run("truncate", tmp_path / "s-mdcw", "--bpp", 3, "--in-place") if cut else packed
    assert not any(each["same_bytes"] for each in ran.files.values())
    run("unpack", tmp_path / "s-mdcw")
    for path in source.iterdir():
        assert 30 < psnr(COLOUR, pixels_of(tmp_path / "s-restored" / path.name)) < 70
    before, after = ((folder / "plain.tif").read_bytes() for folder in (source, tmp_path / "s-restored"))
    start = tifffile.TiffFile(io.BytesIO(before)).pages[0].dataoffsets[0]
    assert (after[:start], after[start + COLOUR.size :]) == (before[:start], b"a signature")


def test_a_cut_drops_the_corrections_and_damage_to_them_leaves_the_samples(tmp_path):
    Image.fromarray(COLOUR).save(tmp_path / "a.png")
    pack_here(tmp_path / "a.png")
    data = (tmp_path / "a.png.mdcw").read_bytes()
    corrections = data[-open_container(Extent.of(data)).header.payload.corrections :]
    assert data.endswith(corrections) and len(corrections) > 9
    assert corrections not in mdcw.truncate(data, bpp=8 * (len(data) - 1) / COLOUR[..., 0].size)
    os.truncate(tmp_path / "a.png.mdcw", len(data) - 5)
    (result,) = run("unpack", tmp_path / "a.png.mdcw", "--partial", "-o", tmp_path / "out").files.values()
    assert (result["status"], result["lossless"]) == ("partial", True)
    assert np.array_equal(pixels_of(tmp_path / "out/a.png"), COLOUR)


def test_a_file_that_cannot_be_made_again_is_stored_unless_samples_will_do(tmp_path):
    (source := tmp_path / "s").mkdir()
    (source / "a.pgm").write_bytes(b"P2 128 96 255\n" + b"  ".join(b"%d" % each for each in photo().flat))
    stored = run("pack", source).files["a.pgm"]
    assert (stored["status"], stored["same_bytes"]) == ("stored", True)
    for flag in ("--samples-only", "--always-encode"):
        ran = run("pack", source, flag, "-o", tmp_path / flag[2:])
        each = ran.files["a.pgm"]
        assert (each["status"], each["lossless"], each["same_bytes"]) == ("packed", True, False)
        assert ("other bytes" in (each["message"] or "")) == (flag == "--always-encode")
        assert ran.summary["same_bytes"] is False


def test_the_summary_says_what_keeps_the_originals(source, tmp_path):
    os.link(source / "a.ppm", tmp_path / "link")
    assert "can go: every file comes back bit for bit; not kept are the hard links of 1 file" in originals(
        "pack", source
    )
    assert "must be kept: 3 excluded" in originals("pack", source, "--exclude", "*.tif")
    assert "must be kept: 6 lossy" in originals("pack", source, "--bpp", 1, "-o", tmp_path / "lossy")
    assert "must be kept" in originals("pack", source, "--no-verify", "-o", tmp_path / "unchecked")
    assert "must be kept" in originals("verify", tmp_path / "s-mdcw", "--source", source, "--quick")
    os.mkfifo(source / "pipe")
    assert "must be kept: 1 left out" in originals("verify", tmp_path / "s-mdcw", "--source", source)
    change_byte(source / "a.bmp")
    assert "1 failed" in originals("pack", source)


def test_pack_stores_a_file_whose_skeleton_would_give_other_bytes(source, monkeypatch):
    build = coding.Split.skeleton

    def spoilt(split, scratch):
        return Extent.of(
            deflate(inflate(build(split, scratch).read(), 1 << 20).replace(b"signature", b"forgeries"))
        )

    monkeypatch.setattr(coding.Split, "skeleton", spoilt)
    assert pack_here(source / "plain.tif").stored_reason == "its bytes cannot be made again"


@pytest.mark.parametrize("settings", [Settings(), Settings(samples_only=True)], ids=["bytes", "samples"])
def test_pack_publishes_nothing_that_decodes_to_other_samples(source, monkeypatch, settings):
    run_encoder = rate_control.ContainerEncoder.run

    def spoilt(encoder):
        container = run_encoder(encoder)
        stream = bytearray(container.stream.read())
        stream[len(stream) // 2] ^= 0x10
        return replace(container, stream=Extent(encoder.scratch, [encoder.scratch.append(stream)]))

    monkeypatch.setattr(rate_control.ContainerEncoder, "run", spoilt)
    with pytest.raises(mdcw.DamagedError):
        pack_here(source / "lzw.tif", settings)
    assert not (source / "lzw.tif.mdcw").exists()


def test_pack_publishes_nothing_whose_metadata_cannot_be_written(source, monkeypatch):
    monkeypatch.setattr(coding, "deflate", lambda data: deflate(data[:-1]))
    with pytest.raises(mdcw.DamagedError, match="metadata"):
        pack_here(source / "a.png", Settings(bpp=1))
    assert not (source / "a.png.mdcw").exists()


@pytest.mark.parametrize("name", ["tif", "png", "ppm", "bmp", "jpg"])
def test_verify_fails_metadata_that_unpack_refuses(tmp_path, name):
    shutil.copy(SAMPLES / f"source-{name}.mdcw", path := tmp_path / "a.mdcw")
    rewrite(path, lambda c: replace(c, parts=c.parts | {METADATA: Extent.of(deflate(b"\0\xff\xff"))}))
    assert run("verify", path, status=1).statuses == {"a.mdcw": "damaged"}
    assert run("unpack", path, "-o", tmp_path / "out", status=1).statuses == {"a.mdcw": "damaged"}


def test_verify_and_unpack_check_the_restored_bytes_against_the_source(source, tmp_path):
    pack_here(source / "plain.tif")

    def forge(container):
        skeleton = inflate(container.parts[SKELETON].read(), 1 << 20).replace(b"signature", b"forgeries")
        return replace(container, parts=container.parts | {SKELETON: Extent.of(deflate(skeleton))})

    rewrite(source / "plain.tif.mdcw", forge)
    assert "SHA-256" in run("verify", source / "plain.tif.mdcw", status=1).err
    assert "SHA-256" in run("unpack", source / "plain.tif.mdcw", "-o", tmp_path / "out", status=1).err
    assert not list((tmp_path / "out").iterdir())


def test_pack_announces_a_file_that_comes_back_much_larger(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", COLOUR, compression="jpeg")
    assert "times the source's size" in pack_here(tmp_path / "a.tif", Settings(bpp=1)).message


def test_the_sound_runs_of_a_stored_file_come_back_in_their_places(tmp_path):
    (tmp_path / "a.bin").write_bytes(content := np.random.default_rng(0).bytes(400_000))
    run("pack", tmp_path / "a.bin")
    container, start = (
        tmp_path / "a.bin.mdcw",
        mdcw.inspect((tmp_path / "a.bin.mdcw").read_bytes()).stream_offset,
    )
    change_byte(container, start + 210_000)
    ran = run("unpack", container, "--partial", "-q", "-o", tmp_path / "1")
    assert "bytes 200,000 to 224,999 are missing" in ran.err
    assert (tmp_path / "1/a.bin").read_bytes() == content[:200_000] + bytes(25_000) + content[225_000:]
    change_byte(container, start)
    assert run("unpack", container, "--partial", "-o", tmp_path / "2", status=1).statuses == {
        "a.bin.mdcw": "damaged"
    }
    assert (tmp_path / "2/a.bin").read_bytes()[25_000:200_000] == content[25_000:200_000]


def test_a_stored_file_of_which_nothing_is_left_fails_and_is_not_written(archive, tmp_path):
    change_byte(archive / "sub/notes.txt.mdcw", -1)
    assert (
        "nothing of it" in run("unpack", archive / "sub", "--partial", "-o", tmp_path / "out", status=1).err
    )
    assert not list((tmp_path / "out").iterdir())


def test_the_cases_that_rely_on_their_bytes_come_back(corpus, tmp_path):
    subprocess.run(
        [sys.executable, corpus / "make_cases.py", tmp_path / "cases"], check=True, capture_output=True
    )
    assert run("pack", tmp_path / "cases", "-j", 2).summary["same_bytes"] is True
    run("unpack", tmp_path / "cases-mdcw", "-j", 2)
    assert contents(tmp_path / "cases-restored") == contents(tmp_path / "cases")


def test_an_lzw_stream_that_starts_with_an_unknown_code_is_stored(tmp_path):
    (source := tmp_path / "s").mkdir()
    tifffile.imwrite(source / "a", photo(), compression="lzw", rowsperstrip=8)
    data = bytearray((source / "a").read_bytes())
    with tifffile.TiffFile(source / "a") as file:
        data[file.pages[0].dataoffsets[1] + 1] |= 0x7F
    (source / "a").write_bytes(data)
    assert "its compressed samples are malformed" in run("pack", source, status=1).files["a"]["message"]


@pytest.mark.parametrize("compression", ["zlib", "lzw", "packbits", "zstd", "png"])
def test_a_rotted_stream_is_a_failure_and_not_merely_beyond_replay(compression, tmp_path):
    (source := tmp_path / "s").mkdir()
    if compression == "png":
        Image.fromarray(photo()).save(source / "a", "PNG")
        data = (source / "a").read_bytes()
        header = data[12:20] + (999).to_bytes(4) + data[24:29]  # more rows than the stream holds
        data = data[:12] + header + zlib.crc32(header).to_bytes(4) + data[33:]
    else:
        tifffile.imwrite(source / "a", photo(), compression=compression)
        data = (source / "a").read_bytes()[:-6000] + b"\x80" * 6000
    (source / "a").write_bytes(data)
    assert run("pack", source, status=1).files["a"]["stored_reason"] == "unreadable image"
    run("unpack", tmp_path / "s-mdcw")
    assert (tmp_path / "s-restored/a").read_bytes() == data
