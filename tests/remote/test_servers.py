"""Servers with awkward habits: the archive is read all the same, or the true cause is named."""

import gzip
import logging
import re
import threading
import time
import warnings
from contextlib import closing, contextmanager
from email.utils import formatdate
from unittest import mock

import numpy as np
import pytest

import mdcw_archive as mdcw
from mdcw_archive.remote import transport
from mdcw_archive.remote.store import RemoteStore
from mdcw_archive.remote.url import Url
from mdcw_archive.storage import open_bytes
from tests.remote.servers import WebServer

DATA = np.random.default_rng(0).bytes(700_000)
SIGNED = "/signed/a%7Eb%2Fc?key=x%2Fy%3D%3a&to=a%2Cb"


@contextmanager
def serving(answer):
    """Give the URL of a file, of which ``answer`` gets each request and its range."""

    def handle(request):
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers["Range"] or "")
        answer(request, span and range(int(span[1]), int(span[2]) + 1))

    with WebServer("/nowhere", fault=lambda path, span: handle) as server:
        yield server.url + "/a.mdcw"


def send(request, span, data=DATA, headers=(), size=None, most=None):
    part, headers = data[span.start : span.stop] if span else data, dict(headers)
    if span:
        headers["Content-Range"] = f"bytes {span.start}-{span.start + len(part) - 1}/{size or len(data)}"
    request.answer(206 if span else 200, headers, part[:most], len(part))


def fetched(url):
    with open_bytes(Url(url)) as file:
        return file.read()


@pytest.mark.parametrize(("location", "expected"), [(SIGNED, SIGNED), ("/a b", "/a%20b")])
def test_a_redirect_is_followed_as_it_is_given(location, expected):
    def answer(request, span):
        if request.path == "/a.mdcw":
            request.answer(302, {"Location": location})
        else:
            send(request, span) if request.path == expected else request.answer(403)

    with serving(answer) as url:
        assert fetched(url) == DATA


def test_credentials_follow_a_redirect_only_to_the_same_server():
    logins = {}

    def answer(request, span):
        logins[request.path] = request.headers["Authorization"]
        onward = {"/a.mdcw": url.replace("a.mdcw", "moved"), "/moved": other.replace("a.mdcw", "away")}
        request.answer(307, {"Location": onward[request.path]}) if request.path in onward else send(
            request, span
        )

    with serving(answer) as url, serving(answer) as other:
        assert fetched(url.replace("//", "//ann:secret@")) == DATA
    assert logins == {"/a.mdcw": "Basic YW5uOnNlY3JldA==", "/moved": "Basic YW5uOnNlY3JldA==", "/away": None}


def login_page(request, span):
    if request.path == "/login":
        request.answer(200, {"Content-Type": "text/html"}, b"\n<!doctype html><form>")
    else:
        request.answer(302, {"Location": "/login"})


@pytest.mark.parametrize("name", ["a.mdcw", "archive"])
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (login_page, "log in"),
        (lambda request, span: request.answer(202, body=b"on tape"), "202 Accepted"),
        (lambda request, span: request.answer(302, {"Location": request.path}), "redirects more than"),
        (lambda request, span: request.answer(429, {"Retry-After": 3600}), "wait of 3,600 s"),
        (lambda request, span: send(request, span, headers={"Content-Encoding": "gzip"}), "gzip"),
    ],
)
def test_an_answer_that_is_not_the_file_is_named_and_is_no_damage(answer, cause, name):
    with serving(answer) as url:
        (result,) = mdcw.verify(url.replace("a.mdcw", name))
    assert result.status == "failed" and cause in result.message


def test_ranges_of_compressed_bytes_are_not_taken_for_the_file():
    packed = gzip.compress(DATA, 1)
    with serving(lambda request, span: send(request, span, packed, {"Content-Encoding": "gzip"})) as url:
        assert fetched(url) == DATA


@pytest.mark.parametrize("header", ["ETag", "Last-Modified"])
def test_a_file_of_equal_size_that_is_swapped_in_is_noticed(header):
    def answer(request, span):
        send(request, span, DATA[::-1] if span.start else DATA, {header: f'"{span.start > 0}"'})

    with serving(answer) as url, pytest.raises(mdcw.MdcwError, match="replaced on the server"):
        fetched(url)


def test_a_swapped_container_is_not_called_damaged_where_the_server_gives_no_version():
    noise = np.random.default_rng(0).integers(0, 256, (2, 200, 200), np.uint8)
    old, new = (mdcw.encode(each) for each in noise)
    versions = iter([old])

    def answer(request, span):
        if request.path != "/a.mdcw":
            return request.answer(404)
        return send(request, span, next(versions, new.ljust(len(old))[: len(old)]))

    with serving(answer) as url:
        (result,) = mdcw.verify(url)
    assert result.status == "failed" and "replaced on the server" in result.message


@pytest.mark.parametrize("wait", [lambda: "10", lambda: formatdate(time.time() + 11, usegmt=True)])
def test_a_server_that_asks_for_a_wait_gets_it(wait):
    waited = []

    def answer(request, span):
        send(request, span) if sum(waited) >= 9 else request.answer(429, {"Retry-After": wait()})

    with serving(answer) as url, mock.patch.object(transport, "time", wraps=time) as clock:
        clock.sleep = waited.append
        assert fetched(url) == DATA
    assert len(waited) == 1


def test_a_link_that_keeps_dropping_is_used_for_as_long_as_it_brings_something():
    with serving(lambda request, span: send(request, span, most=50_000)) as url:
        assert fetched(url) == DATA


def test_ranges_need_not_state_the_size_of_the_file():
    with (
        serving(lambda request, span: send(request, span, size="*")) as url,
        closing(RemoteStore(Url(url))) as file,
    ):
        assert len(file.whole()) == len(DATA) and file.read(600_000, 9) == DATA[600_000:600_009]


def test_a_proxy_is_used_unless_the_host_is_exempt(monkeypatch):
    with (
        serving(lambda request, span: send(request, span, b"direct")) as url,
        serving(lambda request, span: send(request, span, request.path.encode())) as proxy,
        monkeypatch.context() as environment,
    ):
        environment.setenv("http_proxy", proxy.removesuffix("/a.mdcw"))
        assert fetched(url) == b"direct"
        environment.setenv("no_proxy", "")
        assert fetched(url) == url.encode()


@contextmanager
def ftp_server(folder, drops=()):
    """Give its host. It hangs up on the downloads with these numbers."""
    with warnings.catch_warnings(action="ignore"):  # It uses asyncore, which Python 3.11 deprecates.
        from pyftpdlib import authorizers, handlers, ioloop, servers

    class Handler(handlers.FTPHandler):
        authorizer, downloads, auth_failed_timeout = authorizers.DummyAuthorizer(), 0, 0

        def ftp_RETR(self, file):
            Handler.downloads += 1
            return self.close() if Handler.downloads in drops else super().ftp_RETR(file)

    logging.getLogger("pyftpdlib").addHandler(logging.NullHandler())
    Handler.authorizer.add_user("ann@lab", "p@ss word", str(folder))
    server, ended = servers.FTPServer(("127.0.0.1", 0), Handler, ioloop.IOLoop()), threading.Event()

    def serve():
        while not ended.is_set():
            server.serve_forever(0.01, blocking=False, handle_exit=False)
        server.close_all()

    (thread := threading.Thread(target=serve)).start()
    try:
        yield f"127.0.0.1:{server.address[1]}"
    finally:
        ended.set()
        thread.join()


@pytest.mark.parametrize("drops", [(), (2, 3)])
def test_ftp_decodes_its_url_and_connects_again(tmp_path, monkeypatch, drops):
    (source := tmp_path / "my scans").mkdir()
    (source / "100% a.bin").write_bytes(DATA)
    mdcw.pack(source)
    monkeypatch.chdir(tmp_path)
    with ftp_server(tmp_path, drops) as host:
        results = mdcw.unpack(f"ftp://ann%40lab:p%40ss%20word@{host}/my%20scans-mdcw", jobs=1)
        (refused,) = mdcw.verify(f"ftp://ann%40lab:wrong@{host}/my%20scans-mdcw/a.mdcw")
    assert [result.status for result in results] == ["unpacked"]
    assert (tmp_path / "my scans-restored/100% a.bin").read_bytes() == DATA
    assert "530" in refused.message and "gave up" not in refused.message
