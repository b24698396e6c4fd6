"""Servers on the loopback address: a web server that can be made to misbehave, and S3."""

import base64
import contextlib
import http.server
import logging
import os
import re
import threading
from pathlib import Path
from unittest import mock
from urllib.parse import urlsplit


class _Handler(http.server.SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __init__(self, request, address, server):
        super().__init__(request, address, server, directory=server.folder)

    def log_message(self, *_):
        pass

    def list_directory(self, path):
        return super().list_directory(path) if self.server.listing else self.send_error(403)

    def do_GET(self):
        server = self.server
        with server.lock:
            server.requests.append((self.path, self.headers["Range"]))
            fault = server.fault(self.path, self.headers["Range"])
        path = Path(self.translate_path(self.path))
        if callable(fault):
            fault(self)
        elif isinstance(fault, int):
            self.send_error(fault)
        elif fault == "hang up":
            self.close_connection = True
        elif not self._admitted():
            self.send_error(401)
        elif path.is_file():
            self._send_file(path, fault)
        else:
            super().do_GET()

    def answer(self, status, headers=(), body=b"", length=None):
        """Send just this. A ``length`` beyond the body's drops the connection after the body."""
        self.send_response(status)
        for name, value in {"Content-Length": length or len(body), **dict(headers)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
        self.close_connection = (length or 0) > len(body)

    def _admitted(self):
        login, query = self.server.login, self.server.query
        if login and self.headers["Authorization"] != "Basic " + base64.b64encode(login.encode()).decode():
            return False
        return not query or urlsplit(self.path).query == query

    def _send_file(self, path, fault):
        size = path.stat().st_size
        asked = self.server.ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        start, stop = (int(asked[1]), min(int(asked[2]) + 1, size)) if asked else (0, size)
        if asked and start >= size:
            self.send_error(416)
            return
        self.send_response(206 if asked else 200)
        if asked:
            self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{size}")
        if self.server.lengths:
            self.send_header("Content-Length", str(stop - start))
        self.end_headers()
        self.close_connection = fault == "drop" or not self.server.lengths
        with path.open("rb") as file:
            file.seek(start)
            data = file.read((stop - start) // 2 if fault == "drop" else stop - start)
        with self.server.lock:
            self.server.sent += len(data)
        self.wfile.write(data)


class WebServer(http.server.ThreadingHTTPServer):
    """``fault`` is given each request's path and range, and answers a status, "drop", "hang up" or None.

    It may also answer a function, which is given the request's handler.
    """

    request_queue_size = 64

    def __init__(
        self, folder, *, ranges=True, listing=False, lengths=True, login=None, query=None, fault=None
    ):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.ranges, self.listing, self.lengths = str(folder), ranges, listing, lengths
        self.login, self.query, self.fault = login, query, fault or (lambda path, span: None)
        self.lock, self.requests, self.sent = threading.Lock(), [], 0
        self.url = f"http://127.0.0.1:{self.server_port}"

    def handle_error(self, request, address):
        """A client may close the connection when it has read enough."""

    def __enter__(self):
        self._no_proxy = mock.patch.dict(os.environ, no_proxy="127.0.0.1")
        self._no_proxy.start()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self._no_proxy.stop()


def at_first(fault):
    """The first request for each range of each file fails, unless it continues one that failed."""
    seen = set()

    def choose(path, span):
        key = path, span and span.partition("-")[2]
        return None if key in seen else seen.add(key) or fault

    return choose


@contextlib.contextmanager
def s3_server(folder, bucket):
    """Serve a folder's files from moto, and point this process and its children at it alone."""
    import s3fs
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    others = {key: value for key, value in os.environ.items() if not key.startswith(("AWS_", "FSSPEC_"))}
    try:
        with mock.patch.dict(os.environ, others | settings, clear=True):
            s3fs.S3FileSystem.clear_instance_cache()
            files = s3fs.S3FileSystem(
                endpoint_url=settings["AWS_ENDPOINT_URL"], key="testing", secret="testing"
            )
            if files.exists(bucket):  # moto keeps its buckets for as long as the process lives
                files.rm(bucket, recursive=True)
            files.mkdir(bucket)
            for path in folder.rglob("*"):
                if path.is_file():
                    files.pipe(f"{bucket}/{path.relative_to(folder)}", path.read_bytes())
            yield files
    finally:
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()
