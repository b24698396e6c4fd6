"""A running `serve`, and plain requests to it."""

import http.client
import io
import json
import signal
import subprocess
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

import numpy as np
from PIL import Image

from tests.running import start


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        assert self.status == 200, self.body
        return json.loads(self.body)

    @property
    def pixels(self):
        assert self.status == 200, self.body
        return np.asarray(Image.open(io.BytesIO(self.body)))


@dataclass
class Server:
    process: subprocess.Popen
    url: str

    def get(self, path, method="GET", **headers):
        """A path that starts with a slash goes without the secret. None is tidied on its way."""
        parts = urlsplit(self.url)
        with closing(http.client.HTTPConnection(parts.netloc, timeout=60)) as connection:
            connection.request(method, path if path.startswith("/") else parts.path + path, headers=headers)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())

    def until(self, path, holds):
        for _ in range(600):
            if holds(answer := self.get(path).json):
                return answer
            time.sleep(0.1)
        raise AssertionError(answer)


@contextmanager
def serving(archive, *flags):
    """At the end, Ctrl-C must stop the server with status 0 and nothing but its warnings said."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with start("serve", archive, "--json", "--no-browser", *flags, **pipes) as process:
        try:
            yield Server(process, json.loads(process.stdout.readline())["url"])
        finally:
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        assert (process.returncode, out) == (0, "")
        assert [line for line in err.splitlines() if not line.startswith("warning:")] == []
        assert ("warning:" in err) == ("--public" in flags)
