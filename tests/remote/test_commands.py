"""The commands that read archives, against servers on the loopback address."""

import contextlib
import json
import shutil
import sys
import traceback
from pathlib import Path

import numpy as np
import pytest

import mdcw_archive as mdcw
from mdcw_archive.workers import pool, runner
from tests.pictures import small_tiles
from tests.remote.servers import WebServer, at_first, s3_server
from tests.running import change_byte, contents, make_scans, make_texts, run, run_text, size_of, swap

pytestmark = pytest.mark.usefixtures("in_process")
"""Workers would wait their full time between attempts."""
SAMPLES = Path(__file__).parents[2] / "formats/samples"
ALL = ["0.tif.mdcw", "1.tif.mdcw", "2.tif.mdcw", "notes.txt.mdcw"]
SERVERS = {
    "plain": dict,
    "with a listing": lambda: {"listing": True},
    "drops connections": lambda: {"fault": at_first("drop")},
    "hangs up": lambda: {"fault": at_first("hang up")},
    "answers 503": lambda: {"fault": at_first(503)},
    "ignores ranges": lambda: {"ranges": False},
    "ignores ranges and drops": lambda: {"ranges": False, "fault": at_first("drop")},
    "gives no lengths and drops": lambda: {"ranges": False, "lengths": False, "fault": at_first("drop")},
}


@pytest.mark.parametrize("kind", SERVERS)
def test_any_server_gives_the_files_that_the_disk_gives(kind, archive, scans, tmp_path):
    run("unpack", archive, "-o", tmp_path / "local", "--bpp", 1)
    with WebServer(tmp_path, **SERVERS[kind]()) as server:
        url = f"{server.url}/scans-mdcw"
        run("unpack", url, "-o", tmp_path / "previews", "--bpp", 1)
        run("unpack", url + "/", "-o", tmp_path / "whole")
        assert run("verify", url, "--source", scans).statuses == dict.fromkeys(ALL, "sound")
    assert contents(tmp_path / "previews") == contents(tmp_path / "local")
    assert contents(tmp_path / "whole") == contents(scans)


def test_previews_and_headers_cost_few_bytes_and_requests(tmp_path):
    run("pack", make_scans(tmp_path / "big", 2, 512, 512))
    with WebServer(tmp_path / "big-mdcw") as server:
        run("unpack", server.url, "-o", tmp_path / "previews", "--bpp", 0.25)
        assert server.sent < 0.08 * size_of(tmp_path / "big-mdcw")
        assert sum(path == "/0.tif.mdcw" for path, _ in server.requests) == 2
        server.requests.clear()
        assert run("info", f"{server.url}/1.tif.mdcw").objects[0]["width"] == 512
        assert server.requests == [("/1.tif.mdcw", "bytes=0-4095")]
        server.sent = 0
        run("verify", server.url)
        assert server.sent == size_of(tmp_path / "big-mdcw")


def test_s3_gives_the_same_in_worker_processes(archive, scans, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "Pool", pool.Pool)
    with s3_server(tmp_path, "lab") as files:
        run("unpack", "s3://lab/scans-mdcw", "-o", tmp_path / "whole")
        files.rm("lab/scans-mdcw/1.tif.mdcw")
        files.copy("lab/scans-mdcw/0.tif.mdcw", "lab/scans-mdcw/9.tif.mdcw")
        found = run("verify", "s3://lab/scans-mdcw", status=1).statuses
    assert contents(tmp_path / "whole") == contents(scans)
    assert found == dict.fromkeys(ALL, "sound") | {"1.tif.mdcw": "missing", "9.tif.mdcw": "extra"}


def test_unpacking_a_region_fetches_only_the_tiles_around_it(tmp_path):
    (tmp_path / "served").mkdir()
    with small_tiles(7):
        container = mdcw.encode(np.random.default_rng(0).normal(1000, 50, (1280, 1280)).astype("uint16"))
    (tmp_path / "served/a.mdcw").write_bytes(container)
    run("unpack", tmp_path / "served/a.mdcw", "-o", tmp_path / "local", "--region", "690,690,20,20")
    with WebServer(tmp_path / "served") as server:
        run("unpack", f"{server.url}/a.mdcw", "-o", tmp_path / "fetched", "--region", "690,690,20,20")
    assert contents(tmp_path / "fetched") == contents(tmp_path / "local")
    assert server.sent < len(container) / 2


def test_any_file_system_of_fsspec_will_do(archive, scans, tmp_path):
    shutil.make_archive(tmp_path / "all", "zip", tmp_path, "scans-mdcw")
    for number, url in enumerate([f"file://{archive}", f"zip://scans-mdcw::file://{tmp_path}/all.zip"]):
        run("unpack", url, "-o", tmp_path / str(number))
        assert contents(tmp_path / str(number)) == contents(scans)


def test_containers_of_release_1_are_read_too():
    with WebServer(SAMPLES) as server:
        for name in ("pages-lossless.mdcw", "context-lossy.mdcw", "alpha.mdcw"):
            with mdcw.open(f"{server.url}/{name}") as picture:
                assert picture.info.version == 1
                assert (picture.read() == mdcw.decode((SAMPLES / name).read_bytes())).all()
            run("verify", f"{server.url}/{name}")


@pytest.mark.parametrize("fault", [503, "drop", "hang up"])
def test_a_server_that_keeps_failing_is_given_up_and_is_no_damage(fault, archive, tmp_path):
    def later_ranges(path, span):
        return fault if path == "/1.tif.mdcw" and not span.startswith("bytes=0-") else None

    with WebServer(archive, fault=later_ranges) as server:
        ran = run("unpack", server.url, "-o", tmp_path / "out", "--partial", status=1)
    assert ran.statuses == dict.fromkeys(ALL, "unpacked") | {"1.tif.mdcw": "failed"}
    assert "gave up after 8 attempts" in ran.files["1.tif.mdcw"]["message"]
    assert sum(path == "/1.tif.mdcw" for path, _ in server.requests) <= 4 * 8  # some bring a part
    assert not (tmp_path / "out/1.tif").exists()


@pytest.mark.parametrize("listing", [False, True])
def test_verify_tells_the_faults_of_a_distant_archive_apart(listing, archive):
    swap(archive / "0.tif.mdcw", archive / "sub/notes.txt.mdcw")
    change_byte(archive / "1.tif.mdcw")
    (archive / "2.tif.mdcw").rename(archive / "3.tif.mdcw")
    with WebServer(archive, listing=listing) as server:
        found = run("verify", server.url, status=1).statuses
        assert run("verify", f"{server.url}/0.tif.mdcw", status=1).statuses == {"0.tif.mdcw": "swapped"}
        assert run("verify", f"{server.url}/sub", status=1).statuses == {"notes.txt.mdcw": "swapped"}
    expected = dict(zip(ALL, ["swapped", "damaged", "missing", "swapped"], strict=True))
    assert found == expected | ({"3.tif.mdcw": "extra"} if listing else {})


@pytest.mark.parametrize("listing", [False, True])
def test_awkward_names_come_back_and_land_in_the_current_folder(listing, tmp_path, monkeypatch):
    source = make_texts(tmp_path / "my notes", "a b/50% #1?.txt", "é&<x>.txt", "c:d.txt", "%2e%2e/%41.txt")
    run("pack", source)
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    with WebServer(tmp_path, listing=listing) as server:
        run("unpack", f"{server.url}/my%20notes-mdcw/")
        run("unpack", f"{server.url}/my notes-mdcw/a%20b/50%25%20%231%3F.txt.mdcw")
    assert contents(Path("my notes-restored")) == contents(source)
    assert Path("50% #1?.txt").read_text() == "a b/50% #1?.txt"


def test_no_name_in_a_manifest_leads_outside_the_output(archive, tmp_path):
    shutil.copy(archive / "0.tif.mdcw", tmp_path / "out.tif.mdcw")
    names = [
        "../out.tif.mdcw",
        "sub/../../out.tif.mdcw",
        f"{tmp_path}/out.tif.mdcw",
        "a//b.mdcw",
    ]
    with (archive / "SHA256SUMS").open("a") as manifest:
        manifest.writelines(f"{'0' * 64}  {name}\n" for name in names)
    with WebServer(tmp_path) as server:
        ran = run("unpack", f"{server.url}/scans-mdcw", "-o", tmp_path / "deep/out", status=1)
    assert sum("no name inside it" in (each["message"] or "") for each in ran.objects[:-1]) == len(names)
    assert [path.name for path in (tmp_path / "deep").iterdir()] == ["out"]
    assert not (tmp_path / "out.tif").exists() and (tmp_path / "deep/out/0.tif").exists()
    assert not any("out.tif" in path for path, _ in server.requests)


def test_a_url_with_nothing_to_go_by_says_so(archive):
    (archive / "SHA256SUMS").unlink()
    with WebServer(archive) as server:
        assert "SHA256SUMS" in run("info", server.url, status=1).objects[0]["message"]
        (archive / "0.tif.mdcw").rename(archive / "download")
        assert run("info", f"{server.url}/download").objects[0]["width"] == 128


@pytest.mark.parametrize("fault", [None, 403, 404, 503, "hang up", "drop"])
def test_credentials_are_sent_and_never_shown(fault, archive, tmp_path):
    def containers(path, span):
        return fault if ".mdcw?" in path else None

    with WebServer(archive, login="ann:hush/hush", query="sig=hush%2F%3D", fault=containers) as server:
        url = server.url.replace("//", "//ann:hush%2Fhush@") + "/{}?sig=hush%2F%3D"
        shown = []
        for command in (["unpack", "-o", tmp_path / "out"], ["verify"], ["info"]):
            for name, flag in (("", "--json"), ("0.tif.mdcw", "--debug")):
                ran = run_text(*command, flag, url.format(name))
                assert ran.status == bool(fault) or fault == "drop"
                shown += [ran.out, ran.err]
        shown.append(repr(mdcw.verify(url.format(""))))
        try:
            with mdcw.open(url.format("0.tif.mdcw")) as picture:
                shown += [repr(picture), repr(picture.read())]
        except mdcw.MdcwError as error:
            shown += traceback.format_exception(error)
    assert f"{server.url}/0.tif.mdcw" in "".join(shown) and "hush" not in "".join(shown)
    assert json.loads(shown[0].splitlines()[0])["path"] == f"{server.url}/0.tif.mdcw"


@pytest.mark.parametrize(
    "line",
    [
        "pack URL",
        "pack scans -o URL",
        "pack scans --output=URL",
        "verify scans-mdcw --report URL",
        "unpack scans-mdcw -o URL",
        "truncate URL --bpp 1 --in-place",
        "truncate URL --bpp 1 -o small",
        "truncate scans-mdcw --bpp 1 -o URL",
        "verify scans-mdcw --source URL",
    ],
)
def test_a_url_is_refused_where_only_a_local_path_will_do(line, scans, archive, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = contents(tmp_path)
    with WebServer(tmp_path) as server:
        ran = run_text(*line.replace("URL", server.url.replace("//", "//ann:hush@") + "/x?sig=hush").split())
    assert ran.status == 2 and "not a URL" in ran.err and "hush" not in ran.err
    assert contents(tmp_path) == before and not server.requests


def test_a_wrong_command_line_does_not_show_credentials(capsys):
    url = "http://ann:hush@127.0.0.1:1/x?sig=hush"
    for line in ([url], ["info", "a", f"--what={url}"], ["unpack", "a", "--bpp", url]):
        with contextlib.suppress(SystemExit):
            print(run_text(*line).err)
    assert "hush" not in "".join(capsys.readouterr())


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "fsspec", None)
    monkeypatch.delitem(sys.modules, "mdcw_archive.remote.web", raising=False)
    with WebServer(".") as server:
        ran = run_text("info", server.url)
    assert ran.status == 1 and "pip install '.[remote]'" in ran.err + ran.out
