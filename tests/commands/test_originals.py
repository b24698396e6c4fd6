"""Whether the originals can go: `pack` and `verify --source` agree, and a worse source replaces nothing."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import time
import zipfile

import pytest
import tifffile
from PIL import Image

from mdcw_archive.sources.completeness import is_cut_short
from tests.running import change_byte, contents, make_texts, names_in, photo, run, run_text

pytestmark = pytest.mark.usefixtures("in_process")


def verdict(source, *flags):
    """Pack, and return the verdict, which must be that of `verify` too."""
    can_go = run("pack", source, *flags, status=None).summary["same_bytes"]
    assert run("verify", f"{source}-mdcw", "--source", source, status=None).summary["same_bytes"] == can_go
    return can_go


def saved(format, seed=0):
    Image.fromarray(photo(seed)).save(data := io.BytesIO(), format)
    return data.getvalue()


def zipped(seed):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as file:
        file.writestr("a", photo(seed).tobytes())
    return data.getvalue()


def tiff_of_jpeg(seed):
    tifffile.imwrite(data := io.BytesIO(), photo(seed), compression="jpeg", tile=(32, 32), byteorder=">")
    return data.getvalue()


def dicom_of_fragments(seed):
    def item(data):
        return b"\xfe\xff\0\xe0" + len(data).to_bytes(4, "little") + data

    syntax = b"\x02\0\x10\0UI\x16\0" + b"1.2.840.10008.1.2.4.91"
    pixels = b"\xe0\x7f\x10\0OB\0\0\xff\xff\xff\xff" + item(b"") + item(photo(seed).tobytes())
    return bytes(128) + b"DICM" + syntax + pixels + b"\xfe\xff\xdd\xe0" + bytes(4)


MAKERS = {
    **{
        name: lambda seed, name=name: saved(name, seed) for name in ("GIF", "PDF", "JPEG", "WEBP", "JPEG2000")
    },
    **{
        each.__name__: lambda seed, each=each: each.compress(photo(seed).tobytes())
        for each in (gzip, bz2, lzma)
    },
    "ZIP": zipped,
    "TIFF": tiff_of_jpeg,
    "DICOM": dicom_of_fragments,
    "MP4": lambda seed: (
        b"\0\0\0\x10ftypisom\0\0\0\0" + (8 + 96 * 128).to_bytes(4) + b"mdat" + photo(seed).tobytes()
    ),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_a_source_that_is_cut_short_replaces_nothing_and_a_whole_one_does(tmp_path, kind):
    (source := tmp_path / "s").mkdir()
    (source / "a").write_bytes(MAKERS[kind](0))
    run("pack", source)
    before, edited = contents(tmp_path / "s-mdcw")["a.mdcw"], MAKERS[kind](1)
    (source / "a").write_bytes(edited[: len(edited) * 2 // 3])
    for flag in ("--update", "--force"):
        assert not verdict(source, flag)
        assert contents(tmp_path / "s-mdcw")["a.mdcw"] == before
    (source / "a").write_bytes(edited)
    assert verdict(source, "--update")


def test_no_real_file_is_taken_to_be_cut_short_until_it_is(corpus):
    paths = [
        *corpus.glob("science/dicom/*.dcm"),
        *corpus.glob("formats/*/*.*"),
        *corpus.glob("instruments/*.h5"),
    ]
    assert len(paths) > 50
    for path in paths:
        with path.open("rb") as file:
            assert is_cut_short(file) == ("trunc" in path.name), path
    for path in (corpus / "science/dicom/RG3_J2KR.dcm", *corpus.glob("instruments/*.h5")):
        assert is_cut_short(io.BytesIO(path.read_bytes()[:20_000][:-1])), path


@pytest.mark.parametrize(
    ("data", "size"), [(b"some notes", 0), (b"\0raw" * 500, 1000)], ids=["emptied", "binary"]
)
def test_a_source_that_is_emptied_or_only_a_start_needs_force(tmp_path, data, size):
    (source := tmp_path / "s").mkdir()
    (source / "a").write_bytes(data)
    run("pack", source)
    os.truncate(source / "a", size)
    assert "--force" in run("pack", source, "--update", status=1).err
    assert verdict(source, "--force")


def test_a_text_may_lose_its_end(tmp_path):
    run("pack", source := make_texts(tmp_path / "s", "notes"))
    os.truncate(source / "notes", 2)
    assert verdict(source, "--update")


def test_an_emptied_source_does_not_take_the_place_of_a_lost_container(scans, archive, tmp_path):
    copy = shutil.copytree(archive, tmp_path / "copy")
    (archive / "0.tif.mdcw").unlink()
    os.truncate(scans / "0.tif", 0)
    assert not verdict(scans, "--update")
    run("repair", archive, "--from", copy)
    assert contents(archive)["0.tif.mdcw"] == contents(copy)["0.tif.mdcw"]


def test_a_picture_that_is_cut_short_fails_once_and_is_then_a_warning(tmp_path):
    (source := tmp_path / "s").mkdir()
    (source / "a.jpg").write_bytes(saved("JPEG")[:1000])
    assert run("pack", source, status=1).summary["same_bytes"]
    assert "a.jpg" in run("pack", source, "-q").err
    assert verdict(source)


def test_the_verdict_is_on_the_originals_that_are_left(scans, archive):
    (scans / "0.tif").unlink()
    assert verdict(scans)
    assert verdict(scans, "--coder", "paper")
    change_byte(archive / "1.tif.mdcw")
    assert not verdict(scans)


def test_an_empty_folder_gives_way_to_a_file_of_its_name(tmp_path):
    (source := tmp_path / "s").joinpath("notes/within").mkdir(parents=True)
    run("pack", source)
    shutil.rmtree(source / "notes")
    assert verdict(make_texts(source, "notes"), "--update")
    run("unpack", tmp_path / "s-mdcw")
    assert contents(tmp_path / "s-restored") == contents(source)


@pytest.mark.parametrize(("old", "new", "gone"), [("n/a", "n", "n/"), ("n", "n/a", "n")])
def test_a_file_and_a_folder_of_one_name_clash_until_one_is_removed(tmp_path, old, new, gone):
    run("pack", source := make_texts(tmp_path / "s", old, "b"))
    shutil.rmtree(source)
    assert not verdict(make_texts(source, new, "b"), "--update")
    assert "`remove` n/" in run("pack", source, "-q").err
    run("verify", archive := tmp_path / "s-mdcw", status=1)
    run("remove", archive, gone)
    assert verdict(source)
    run("unpack", archive)
    assert contents(tmp_path / "s-restored") == contents(source)


@pytest.mark.parametrize(
    "name", [".mdcw-lock", "d/.mdcw-0123456789abcdef.tmp", ".mdcw-0123456789abcdef.new/x"]
)
def test_a_source_that_is_named_like_our_own_files_is_reported(tmp_path, name):
    source = make_texts(tmp_path / "s", "a", name)
    assert "left out" in run("pack", source, "-q").err
    assert not verdict(source)


@pytest.mark.parametrize("pattern", ["/private", "s/private", "./s/private/", "{}/s/private"])
def test_an_excluded_path_works_as_typed(tmp_path, monkeypatch, pattern):
    monkeypatch.chdir(tmp_path)
    make_texts(tmp_path / "s", "private/a", "open/private")
    flags = "--exclude", pattern.format(tmp_path)
    assert run("pack", "s", *flags).err == ""
    assert names_in(tmp_path / "s-mdcw") == {"open", "open/private.mdcw", "SHA256SUMS"}
    run("verify", "s-mdcw", "--source", "s", *flags)


def test_an_excluded_path_that_matches_nothing_gets_a_notice(scans):
    assert (
        run("pack", scans, "--exclude", "no/such", "--exclude", "*.tmp").err
        == "--exclude no/such matches nothing\n"
    )


def test_a_file_that_is_named_alone_is_kept_exact_by_its_folder(scans):
    assert run("pack", scans / "0.tif", "--bpp", 1, "--keep-exact", "scans").summary["same_bytes"]


def test_no_container_has_a_name_that_macos_writes(tmp_path):
    source, archive = make_texts(tmp_path / "s", "a", "._a"), tmp_path / "s-mdcw"
    run("pack", source)
    for name in os.listdir(archive):
        (archive / f"._{name}").write_bytes(b"\0\5\x16\7" + bytes(80))
    assert verdict(source)
    run("unpack", archive)
    assert contents(tmp_path / "s-restored") == contents(source)
    assert run("remove", archive, "._a").summary["statuses"] == {"removed": 1}


def test_a_listed_container_with_such_a_name_keeps_it(tmp_path):
    source, archive = make_texts(tmp_path / "s", "_a"), tmp_path / "s-mdcw"
    run("pack", source)
    for folder, name in ((source, "_a"), (archive, "_a.mdcw")):
        (folder / name).rename(folder / f".{name}")
    (archive / "SHA256SUMS").write_text((archive / "SHA256SUMS").read_text().replace("_a", "._a"))
    assert verdict(source)
    run("pack", source / "._a", "-o", archive)
    assert names_in(archive) == {"._a.mdcw", "SHA256SUMS"}


@pytest.mark.parametrize("flags", [("--bpp", 0.5), ("--reduce", 1), ("--region", "0,0,9,9")], ids=str)
def test_a_preview_does_not_pass_for_its_original(scans, tmp_path, flags):
    for name in ("0.tif", "sub/notes.txt"):
        os.utime(scans / name, (1e9, 1e9))
    run("pack", scans)
    began = time.time() - 2
    assert "not the originals" in run_text("unpack", tmp_path / "scans-mdcw", *flags, "-j", 1).out
    assert (tmp_path / "scans-restored/0.tif").stat().st_mtime > began
    assert (tmp_path / "scans-restored/sub/notes.txt").stat().st_mtime == 1e9


def test_a_cut_in_place_says_how_many_originals_stop_coming_back(archive):
    for flags in (("--bpp", 2, "--dry-run"), ("--bpp", 2)):
        assert re.search(r"Originals 3 .*no longer", run_text("truncate", archive, "--in-place", *flags).out)
    assert "Originals" not in run_text("truncate", archive, "--in-place", "--bpp", 1).out
