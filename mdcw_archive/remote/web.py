"""HTTP, through fsspec's session and with its settings.

fsspec's own calls hide the status and the headers of an answer, which tell the size of the file without
a further request, and whether the server has heeded the range.
"""

import os
import re
import time
from email.utils import mktime_tz, parsedate_tz
from html import unescape
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote_to_bytes, urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp
import fsspec
from fsspec.asyn import sync
from yarl import URL

from mdcw_archive.errors import FetchError
from mdcw_archive.remote.transport import Listed, RefusedError, ReplacedError, Sink, TemporaryError
from mdcw_archive.remote.url import Url, quote_the_rest

TIMEOUT = aiohttp.ClientTimeout(sock_connect=15, sock_read=30)
MAX_LISTING = 1 << 27
MAX_REDIRECTS = 10
_CONTENT_RANGE = re.compile(r"bytes (?:(?P<start>\d+)-\d+|\*)/(?:(?P<size>\d+)|\*)")
_HREF = re.compile(r"""<a\s[^<>]*?href=(?:"([^"]*)"|'([^']*)')""", re.IGNORECASE)


_TEMPORARY = (HTTPStatus.ACCEPTED, HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_WITH_CONTENT = (HTTPStatus.OK, HTTPStatus.NON_AUTHORITATIVE_INFORMATION, HTTPStatus.PARTIAL_CONTENT)
_REDIRECTS = (301, 302, 303, 307, 308)
_PRIVATE_HEADERS = ("authorization", "cookie")
_MARKUP = re.compile(rb"(?:\xef\xbb\xbf)?\s*<")


def _check_status(response: aiohttp.ClientResponse) -> None:
    """Raise the error that `retried` expects, unless the answer holds what was asked for."""
    status, reason = response.status, f"the server answers {response.status} {response.reason}"
    if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        raise FileNotFoundError
    if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _TEMPORARY:
        raise TemporaryError(reason, retry_after=_seconds_until(response.headers.get("Retry-After", "")))
    if status not in _WITH_CONTENT:
        raise PermissionError(reason)


def _seconds_until(retry_after: str) -> float:
    """Read a Retry-After header, which is a number of seconds or a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    date = parsedate_tz(retry_after)
    return max(mktime_tz(date) - time.time(), 0) if date else 0


def _proxy_for(address: str) -> str | None:
    """Return the proxy that ``http_proxy``, ``https_proxy`` and ``no_proxy`` choose for an address."""
    parts = urlsplit(address)
    proxy = getproxies().get(parts.scheme)
    if not proxy or proxy_bypass(parts.netloc.rpartition("@")[2]):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _is_compressed(response: aiohttp.ClientResponse) -> bool:
    return response.headers.get("Content-Encoding", "identity").lower() != "identity"


class Web:
    """The Transport of HTTP and HTTPS."""

    connections = 16

    def __init__(self, url: Url) -> None:
        self._url = url
        self._files = fsspec.filesystem(url.partition(":")[0].lower())
        self._asks_for_ranges = True
        self._size: int | None = None
        """The file's size, if the server's ranges do not state it."""
        self._unconfirmed_size: int | None = None
        self._version: str | None = None
        """The ETag of the first answer, or else its Last-Modified."""

    def fetch(self, start: int, stop: int, sink: Sink) -> int:
        size: int = sync(self._files.loop, self._fetch, start, stop, sink)
        return size

    def listing(self) -> list[Listed]:
        """List a folder by the links of its index page that lead one step down."""
        page = sync(self._files.loop, self._index_page)
        folder = urlsplit(self._url).path.rstrip("/") + "/"
        prefix = unquote_to_bytes(folder)
        found = {}
        for double, single in _HREF.findall(page):
            link = urlsplit(urljoin(folder, unescape(double or single)))
            path = unquote_to_bytes(link.path)
            name = os.fsdecode(path.removeprefix(prefix).removesuffix(b"/"))
            if not (link.scheme or link.netloc) and path.startswith(prefix) and name and "/" not in name:
                found[name] = Listed(name, path.endswith(b"/"))
        return list(found.values())

    async def _get(self, address: str, headers: dict[str, str]) -> aiohttp.ClientResponse:
        """Make a request. Redirects are followed here, as aiohttp's requoting breaks a signature."""
        options: dict[str, Any] = {"timeout": TIMEOUT, **self._files.kwargs, "allow_redirects": False}
        headers = {**options.pop("headers", {}), "Accept-Encoding": "identity", **headers}
        session: aiohttp.ClientSession = await self._files.set_session()
        for _ in range(MAX_REDIRECTS):
            url = URL(address, encoded=True)
            route: dict[str, Any] = {"proxy": _proxy_for(address)}
            response = await session.get(url, headers=headers, **route | options)
            if response.status not in _REDIRECTS or "Location" not in response.headers:
                return response
            response.release()
            target = urlsplit(urljoin(address, quote_the_rest(response.headers["Location"])))
            if target.scheme not in ("http", "https"):
                raise FetchError(
                    "cannot be fetched (the server redirects to something that is no web address)"
                )
            if URL(target.geturl(), encoded=True).origin() == url.origin():
                target = target._replace(netloc=urlsplit(address).netloc)  # with our user and password
            else:  # Credentials are for the server that the user named.
                headers = {key: text for key, text in headers.items() if key.lower() not in _PRIVATE_HEADERS}
                options.pop("auth", None)
            address = target.geturl()
        raise FetchError(f"cannot be fetched (the server redirects more than {MAX_REDIRECTS} times)")

    async def _index_page(self) -> str:
        path, mark, query = self._url.for_request().partition("?")
        async with await self._get(f"{path.rstrip('/')}/{mark}{query}", {}) as response:
            if response.status == HTTPStatus.NOT_IMPLEMENTED:
                raise FileNotFoundError
            _check_status(response)
            if response.content_type != "text/html":
                raise FileNotFoundError
            page = bytearray()
            async for data in response.content.iter_any():
                page += data
                if len(page) > MAX_LISTING:
                    raise FetchError(f"its listing is over the limit of {MAX_LISTING:,} bytes")
            return page.decode(errors="replace")

    async def _fetch(self, start: int, stop: int, sink: Sink) -> int:
        headers = {"Range": f"bytes={start}-{stop - 1}"} if self._asks_for_ranges else {}
        async with await self._get(self._url.for_request(), headers) as response:
            span = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
            stated = int(span["size"]) if span and span["size"] else self._size
            if response.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE and (stated or not start):
                return stated or 0
            _check_status(response)
            if response.status != HTTPStatus.PARTIAL_CONTENT:
                size = None if _is_compressed(response) else response.content_length
                return await self._receive(response, 0, size, sink)
            if not (span and span["start"] and headers):
                raise FetchError("cannot be fetched (the server does not say which range it sends)")
            # A range of compressed bytes cannot be expanded, and reading in place needs the file's size.
            if not _is_compressed(response) and (size := stated or await self._ask_for_size()):
                return await self._receive(response, int(span["start"]), size, sink)
        self._asks_for_ranges, self._version = False, None
        return await self._fetch(start, stop, sink)

    async def _ask_for_size(self) -> int | None:
        """Begin to fetch the whole file, only to read its length. A signed URL may not allow HEAD."""
        async with await self._get(self._url.for_request(), {}) as response:
            _check_status(response)
            self._size = None if _is_compressed(response) else response.content_length
        return self._size

    async def _receive(
        self, response: aiohttp.ClientResponse, offset: int, size: int | None, sink: Sink
    ) -> int:
        """Pass on the body of an answer, which starts at ``offset``, and return the size of the file."""
        data = await response.content.readany()
        if response.content_type == "text/html" and not offset and _MARKUP.match(data):
            # Some servers give their front page for a file that they lack, but they do not redirect to it.
            is_redirected = response.url.raw_path != urlsplit(self._url.for_request()).path
            kind = FetchError if is_redirected else RefusedError
            raise kind("cannot be fetched (the server sends a web page in its place, such as one to log in)")
        version = response.headers.get("ETag", response.headers.get("Last-Modified", "")).removeprefix("W/")
        self._version = self._version or version
        if version and version != self._version:
            raise ReplacedError
        while data and (sink(offset, data) or size is None):
            offset += len(data)
            data = await response.content.readany()
        return self._size_of_body(response, offset) if size is None else size

    def _size_of_body(self, response: aiohttp.ClientResponse, received: int) -> int:
        """Return a body's length. One that ends only by closing may be cut, so it must come twice alike."""
        framed = response.content_length is not None or "Transfer-Encoding" in response.headers
        if not framed and received != self._unconfirmed_size:
            self._unconfirmed_size = max(received, self._unconfirmed_size or 0)
            raise TemporaryError("the connection closed early")
        return received
