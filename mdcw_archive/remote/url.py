"""URLs whose text never holds their credentials, so that they can be printed."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Iterable
from urllib.parse import quote, unquote, unquote_to_bytes

_SCHEME = r"[A-Za-z][A-Za-z0-9+._-]+"
URL_START = re.compile(rf"(?:{_SCHEME}::)*{_SCHEME}://")
_LINK = re.compile(rf"::(?=(?:{_SCHEME}::)*{_SCHEME}://)")
"""Where fsspec chains two URLs, as in ``zip://a.mdcw::https://host/all.zip``."""
# A password may hold a bare slash, as the keys of S3 do. Then what follows its colon is no port.
_USER = re.compile(r"(?<=://)(?:[^/?#]*@|[^/?#:\[]*:(?!\d*(?:[/?#]|$))[^@]*@(?:[^/?#]*@)?)")
_WEB_QUERY = re.compile(r"[?#].*", re.DOTALL)
_OTHER_QUERY = re.compile(r"\?[^/]*=.*", re.DOTALL)
"""Finds the query of a URL that is not on the web, where a question mark may well be part of a name."""
_SHORTEST_SECRET = 4


def _is_web(text: str) -> bool:
    return text.lower().startswith(("http://", "https://"))


def _is_quoted(text: str) -> bool:
    """Tell whether a URL's protocol spells awkward characters as in ``%20``. Object stores do not."""
    return _is_web(text) or text.lower().startswith(("ftp://", "sftp://", "ssh://"))


def _split(link: str) -> tuple[str, str, str]:
    """Split one URL of a chain into what may be shown, its user information and its query."""
    user = _USER.search(link)
    if user:
        link = link[: user.start()] + link[user.end() :]
    query = (_WEB_QUERY if _is_web(link) else _OTHER_QUERY).search(link)
    return link[: query.start()] if query else link, user[0] if user else "", query[0] if query else ""


def without_credentials(text: str) -> str:
    """Take the user information and the query out of a URL, which may follow other text such as a flag."""
    start = URL_START.search(text)
    if not start:
        return text
    return text[: start.start()] + "::".join(_split(link)[0] for link in _LINK.split(text[start.start() :]))


class Url(str):
    """A file or folder at a URL. As a string it is the URL without its credentials.

    So no message, JSON value or traceback can show them, and a string made from it has lost them.
    """

    given: str
    """The URL that the user gave, credentials included."""
    below: str
    """The unquoted path from the given URL to this file."""
    size: int | None
    """The file's size, if a listing has told it."""

    def __new__(cls, given: str, below: str = "", size: int | None = None) -> Url:
        links = [_split(link)[0] for link in _LINK.split(given)]
        if below:
            first = next(index for index, link in enumerate(links) if "://" in link)
            scheme, path = links[first].split("://", 1)
            step = quote(os.fsencode(below)) if _is_quoted(links[first]) else below
            links[first] = f"{scheme}://{posixpath.normpath(posixpath.join(path, step))}"
        url = super().__new__(cls, "::".join(links))
        url.given, url.below, url.size = given, below, size
        return url

    def __reduce__(self) -> tuple[type[Url], tuple[str, str, int | None]]:
        return Url, (self.given, self.below, self.size)

    @property
    def is_web(self) -> bool:
        return _is_web(self)

    @property
    def parts(self) -> list[str]:
        """The host or bucket, and then the names of the folders and the file, unquoted."""
        path = next(link for link in _LINK.split(self) if "://" in link).split("://", 1)[1]
        plain = os.fsdecode(unquote_to_bytes(os.fsencode(path))) if _is_quoted(self) else path
        return [part for part in plain.split("/") if part not in ("", ".")]

    def child(self, name: str, size: int | None = None) -> Url:
        """Return the URL of a relative path. A signed query goes with it, as some hold for a whole folder."""
        return Url(self.given, posixpath.normpath(posixpath.join(self.below, name)), size)

    def for_request(self) -> str:
        """Return the address to send to a web server, with its credentials."""
        _, user, query = _split(self.given)
        scheme, rest = self.split("://", 1)
        host, slash, path = rest.partition("/")
        target = quote_the_rest(slash + path + query)
        user = user and quote(user[:-1], safe="%:") + "@"
        return f"{scheme.lower()}://{user}{host}{target}"

    def for_fsspec(self) -> tuple[str, dict[str, dict[str, str]]]:
        """Return the URL and the options with which fsspec opens it. Escapes such as ``%40`` are undone."""
        *outer, last = _LINK.split(self.given)
        if _is_web(last) or not _is_quoted(last):
            return self.given, {}
        shown, user, query = _split(last)
        login = dict(zip(("username", "password"), map(unquote, user[:-1].split(":", 1)), strict=False))
        options = {shown.partition(":")[0]: login} if user else {}
        return "::".join([*outer, unquote(shown) + query]), options

    def scrub(self, message: str) -> str:
        """Take the credentials out of another library's message."""
        message = re.sub(r"[^\s'\"]+", lambda word: without_credentials(word[0]), message)
        secrets: set[str] = set()
        for _, user, query in map(_split, _LINK.split(self.given)):
            secrets.update(re.split(r"[:@/]", user), re.split(r"[?&#](?:[^=&]*=)?", query))
        spellings = {spelt for each in secrets for spelt in (each, unquote(each), quote(os.fsencode(each)))}
        for secret in sorted(spellings, key=len, reverse=True):
            if len(secret) >= _SHORTEST_SECRET:
                message = message.replace(secret, "***")
        return message


def quote_the_rest(address: str) -> str:
    """Quote only what cannot be sent in a request. What is quoted already stays, as a signature covers it."""
    return quote(os.fsencode(address.partition("#")[0]), safe="%/?:@!$&'()*+,;=[]~")


def scrubbed(message: str, arguments: Iterable[str]) -> str:
    """Take the credentials out of a message that may quote any of the arguments of a command line."""
    for argument in arguments:
        if start := URL_START.search(argument):
            url = Url(argument[start.start() :])
            message = url.scrub(message.replace(url.given, url))
    return message
