"""Listening for the browser, and the checks that every request passes before it reaches a route."""

import html
import ipaddress
import os
import secrets
import socket
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mdcw_archive.errors import MdcwError
from mdcw_archive.results import cause
from mdcw_archive.viewer.contents import LiveArchive
from mdcw_archive.viewer.routes import Routes

MAX_ADDRESS = 16_384
"""The most bytes in a request's path and query."""
_IIIF = "/iiif/"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
    " connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_CORS = {"Access-Control-Allow-Origin": "*", "Access-Control-Allow-Headers": "Accept, If-None-Match"}


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    with suppress(ValueError):
        return ipaddress.ip_address(host)
    return None


def is_loopback(host: str) -> bool:
    """Tell whether only this computer can reach a host."""
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


@dataclass(frozen=True)
class Guard:
    """Lets through only requests that name this server and know its secret path.

    It hands on the path still percent-encoded, because an encoded slash is part of a file's name.
    """

    app: ASGIApp
    host: str
    public: bool
    """The IIIF routes also answer without the secret path."""
    secret: str = field(default_factory=lambda: secrets.token_urlsafe(16))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["raw_path"].decode("latin-1")
        first, _, rest = path.removeprefix("/").partition("/")
        knows_secret = secrets.compare_digest(first.encode(), self.secret.encode())
        inner = f"/{rest}" if knows_secret else path
        is_iiif = inner.startswith(_IIIF) and (knows_secret or self.public)
        app = self.app
        if not self._is_ours(Headers(scope=scope).get("host", "")):
            app, is_iiif = PlainTextResponse("the Host header does not name this server", 403), False
        elif not (knows_secret or is_iiif):
            app = PlainTextResponse("not found; use the whole address that serve printed", 404)
        elif len(path) + len(scope["query_string"]) > MAX_ADDRESS:
            app = PlainTextResponse(f"the address is over the limit of {MAX_ADDRESS:,} bytes", 414)
        elif path == f"/{self.secret}":
            app = RedirectResponse(f"{path}/")
        elif is_iiif and scope["method"] == "OPTIONS":
            app = Response(status_code=204)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in (_HEADERS | _CORS if is_iiif else _HEADERS).items():
                    headers.setdefault(name, value)
            await send(message)

        await app({**scope, "path": inner}, receive, send_with_headers)

    def _is_ours(self, header: str) -> bool:
        """Tell whether a Host header names this server.

        Any site can point a name of its own at this computer. It cannot do that with an address.
        """
        try:
            name = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            return False
        if "@" in header or "/" in header:
            return False
        if is_loopback(name) or name == self.host.lower():
            return True
        return not is_loopback(self.host) and (bool(_address(name)) or name == socket.gethostname().lower())


def serve(
    archive: LiveArchive, *, host: str, port: int, public: bool, browser: bool, ready: Callable[[str], None]
) -> None:
    """Answer requests until the process is interrupted. ``ready`` is given the page's URL."""
    with _listen(host, port) as listener, closing(Routes(archive)) as routes:
        guard = Guard(routes.app, host, public)
        address = _address(host)
        name = "localhost" if address and address.is_unspecified else f"[{host}]" if ":" in host else host
        url = f"http://{name}:{listener.getsockname()[1]}/{guard.secret}/"
        # The access log would show the secret path.
        settings = uvicorn.Config(
            guard,
            interface="asgi3",
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=1,
        )
        server = _Server(settings, routes)
        with tempfile.TemporaryDirectory(prefix="mdcw-serve-") as folder, suppress(KeyboardInterrupt):
            ready(url)
            if browser:
                _open_browser(url, Path(folder, "open.html"))
            server.run([listener])


class _Server(uvicorn.Server):
    """Drops the work in hand when it is told to stop."""

    def __init__(self, settings: uvicorn.Config, routes: Routes) -> None:
        super().__init__(settings)
        self._routes = routes

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._routes.close()
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        await super().shutdown(sockets)


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, UnicodeError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        reason = os.strerror(number).lower() if number > 0 else cause(error)
        raise MdcwError(f"cannot listen on {host}, port {port}: {reason}") from error
    # Connections inherit this. Without it, a small answer waits 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _open_browser(url: str, private: Path) -> None:
    """Open the browser on a private file that leads to the URL, as any user can read a command line."""
    has_screen = sys.platform != "linux" or not {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}.isdisjoint(
        os.environ
    )
    if has_screen:
        private.touch(0o600)
        private.write_text(f'<!DOCTYPE html><meta http-equiv="refresh" content="0;url={html.escape(url)}">')
        threading.Thread(target=webbrowser.open, args=[private.as_uri()], daemon=True).start()
