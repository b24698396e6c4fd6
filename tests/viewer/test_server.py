import os
import shlex
import shutil
import socket
import threading
from pathlib import Path
from urllib.parse import quote

import anyio
import numpy as np
import pytest
from starlette.requests import Request
from starlette.responses import Response

import mdcw_archive as mdcw
from mdcw_archive.cli import serve
from mdcw_archive.viewer import server as listening
from mdcw_archive.viewer.work import Workers
from tests.remote.servers import WebServer
from tests.running import contents, make_scans, pixels_of, run, run_text
from tests.viewer.conftest import HOSTILE
from tests.viewer.serving import serving

TILE = "iiif/0/colour.tif/full/max/0/default.png"


@pytest.mark.parametrize("path", ["/", "/wrong/", "/wrong/api/files", f"/{TILE}", "/api/files", "//"])
def test_a_wrong_path_is_refused(server, path):
    assert server.get(path).status == 404


@pytest.mark.parametrize(
    "host", ["example.org", "localhost.example.org", "example.org@localhost", "192.0.2.1", ""]
)
def test_a_foreign_host_is_refused(server, host):
    assert [server.get(path, Host=host).status for path in ("", TILE)] == [403, 403]
    assert server.get("", Host="localhost:1").status == 200


@pytest.mark.parametrize("route", ["originals/{}", "copies/{}", "iiif/0/{}/info.json", "page/{}"])
def test_nothing_outside_the_archive_is_served(server, source, route):
    shutil.copy(f"{source}-mdcw/colour.tif.mdcw", source.parent / "outside.tif.mdcw")
    names = [
        "../outside.tif",
        f"{source.parent}/outside.tif",
        "many/../colour.tif",
        "SHA256SUMS",
        "../routes.py",
        "link",
    ]
    for name in (*names, *(quote(name, safe="") for name in names)):
        assert server.get(route.format(name)).status == 404, name


def test_a_link_out_of_the_archive_is_refused_even_if_it_comes_later(archive, tmp_path):
    shutil.copytree(archive, tmp_path / "outside")
    (archive / "there").symlink_to(tmp_path / "outside")
    with serving(archive) as server:
        assert server.get("originals/0.tif").status == server.get("originals/sub%2Fnotes.txt").status == 200
        (archive / "0.tif.mdcw").unlink()
        (archive / "0.tif.mdcw").symlink_to(tmp_path / "outside/0.tif.mdcw")
        shutil.rmtree(archive / "sub")
        (archive / "sub").symlink_to(tmp_path / "outside/sub")
        for name in ("0.tif", "sub%2Fnotes.txt", "there%2F1.tif"):
            assert server.get(f"originals/{name}").status == 404


def test_only_iiif_is_shared_with_other_sites(server):
    for path in ("", "api/files", "thumbnails/colour.tif", "originals/notes.html", TILE):
        headers = server.get(path).headers
        assert headers["Access-Control-Allow-Origin"] == ("*" if path == TILE else None)
        assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert server.get("api/files", "POST").status == 405
    assert server.get("api/files?find=" + "a" * 20_000).status == 414


def test_public_opens_iiif_alone_and_names_no_path(source):
    with serving(f"{source}-mdcw", "--public") as server:
        assert server.get(f"/{TILE}").status == 200
        information = server.get("/iiif/0/colour.tif/info.json")
        assert server.url.split("/")[3] not in information.json["id"]
        for path in (
            "/",
            "/api/files",
            "/originals/colour.tif",
            "/iiif/../api/files",
            "/iiif/%2e%2e/api/files",
        ):
            assert server.get(path).status == 404
        assert str(source).encode() not in server.get("/iiif/0/hurt.tif/full/max/0/default.png").body


@pytest.mark.parametrize("name", ["colour.tif", "notes.html", HOSTILE, os.fsdecode(b"many/caf\xe9.tif")])
def test_an_original_is_the_source_and_an_attachment(server, source, name):
    answer = server.get(f"originals/{quote(os.fsencode(name), safe='')}")
    assert answer.body == (source / name).read_bytes()
    assert answer.headers["Content-Type"] == "application/octet-stream"
    assert answer.headers["Content-Disposition"].startswith("attachment;")
    assert "<" not in answer.headers["Content-Disposition"]


def test_each_file_has_a_state_and_damage_is_never_sent_as_the_original(server):
    states = {
        name: server.get(f"api/files/{name}").json
        for name in ("colour.tif", "hurt.tif", "lost.tif", "notes.html")
    }
    assert [each["state"] for each in states.values()] == ["picture", "damaged", "missing", "not a picture"]
    assert server.get("originals/hurt.tif").status == 500
    assert server.get("iiif/0/hurt.tif/full/max/0/default.png").status == 500
    salvaged = server.get("iiif/0/hurt.tif/full/max/0/default.png?partial=1")
    assert "damaged" in salvaged.headers["Mdcw-Damage"]
    assert np.abs(salvaged.pixels.astype(int) - server.get(TILE).pixels).mean() < 10


def test_the_sliders_picture_and_sizes_are_those_of_its_command(server, source, tmp_path):
    server.until("api/archive", lambda totals: totals["read"] == totals["files"])
    cut = server.get("api/cuts/large.tif?bpp=0.25").json
    program, command, archive, *flags, _ = shlex.split(cut["command"])
    assert (program, command, archive) == ("mdcw-archive", "truncate", f"{source}-mdcw")
    ran = run(command, archive, *flags, tmp_path / "cut", status=1)
    assert cut["bytes"] == ran.files["large.tif.mdcw"]["bytes"]
    assert cut["psnr"] == pytest.approx(ran.files["large.tif.mdcw"]["psnr"], abs=0.05)
    assert cut["archive_bytes"] == pytest.approx(ran.summary["bytes"], rel=0.05)
    shown = server.get("iiif/0/large.tif/full/max/0/default.png?bpp=0.25").pixels
    assert np.array_equal(shown, mdcw.decode((tmp_path / "cut/large.tif.mdcw").read_bytes()))


def test_a_changing_archive_shows_its_new_state_and_is_never_written(scans, archive):
    with serving(archive) as server:
        assert server.until("api/archive", lambda totals: totals["read"] == 4)["protected"] is False
        assert server.get("iiif/0/0.tif/full/max/0/default.png").pixels.shape == (96, 128)
        run("pack", make_scans(scans, 4, 50, 60), "--update")
        run("remove", archive, "1.tif")
        before = contents(archive)
        listed = server.until("api/files", lambda files: "3.tif" in str(files) and "1.tif" not in str(files))
        assert [each["name"] for each in listed["entries"]] == ["sub", "0.tif", "2.tif", "3.tif"]
        assert np.array_equal(
            server.get("iiif/0/0.tif/full/max/0/default.png").pixels, pixels_of(scans / "0.tif")
        )
        assert server.get("thumbnails/0.tif").pixels.shape == (50, 60)
        assert server.get("thumbnails/1.tif").status == 404
    assert contents(archive) == before


def test_an_archive_at_a_url_is_shown_without_its_credentials(scans, archive):
    with WebServer(archive.parent, login="me:hush") as web:
        with serving(web.url.replace("://", "://me:hush@") + "/scans-mdcw") as server:
            assert server.get("originals/0.tif").body == (scans / "0.tif").read_bytes()
            answers = [
                server.get(f"api/{path}").json
                for path in ("archive", "files", "files/0.tif", "cuts/0.tif?bpp=1")
            ]
        assert "hush" not in str(answers)
        assert answers[2]["picture"]["width"] == 128


def test_work_is_dropped_when_its_connection_closes():
    workers, started, steps = Workers(lane=1), threading.Event(), []

    def endless(check):
        started.set()
        while True:
            check()

    async def closes():
        await anyio.to_thread.run_sync(started.wait)
        return {"type": "http.disconnect"}

    async def stays():
        await anyio.sleep_forever()

    async def ask():
        async with anyio.create_task_group() as group:
            for work in (endless, lambda _: steps.append("queued")):
                group.start_soon(workers.answer, "lane", Request({"type": "http"}, closes), work)
        with anyio.fail_after(60):
            return await workers.answer("lane", Request({"type": "http"}, stays), lambda _: Response("free"))

    try:
        assert (anyio.run(ask).body, steps) == (b"free", [])
    finally:
        workers.close()


def test_the_browser_is_given_a_private_file_and_not_the_address(tmp_path, monkeypatch):
    opened, done = [], threading.Event()
    monkeypatch.setenv("DISPLAY", ":none")
    monkeypatch.setattr(listening.webbrowser, "open", lambda address: (opened.append(address), done.set()))
    listening._open_browser("http://localhost/hush/", tmp_path / "open.html")
    assert done.wait(60)
    assert opened == [(tmp_path / "open.html").as_uri()]
    assert "/hush/" in (tmp_path / "open.html").read_text()
    assert (tmp_path / "open.html").stat().st_mode & 0o777 == 0o600


def test_what_stops_it_from_starting_is_named(archive, scans, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in run_text("serve", archive, "--port", taken.getsockname()[1]).err
    assert "holds no containers" in run_text("serve", scans).err
    assert "no such file" in run_text("serve", Path("absent")).err
    monkeypatch.setattr(serve, "find_spec", lambda name: None)
    assert "[serve]" in run_text("serve", archive).err
