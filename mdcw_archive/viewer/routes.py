"""The addresses that the server answers: the page, its JSON, pictures, downloads and IIIF."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO
from urllib.parse import quote, unquote

from PIL import Image
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response, StreamingResponse
from starlette.routing import Route

from mdcw_archive.cache import UserCache
from mdcw_archive.commands.catalogue import key_of
from mdcw_archive.commands.export import DEFAULT_SIZE, SUFFIXES
from mdcw_archive.errors import (
    LimitError,
    MdcwError,
    MissingError,
    NotShownError,
    UsageError,
)
from mdcw_archive.extent import CHUNK
from mdcw_archive.rendering.look import Look
from mdcw_archive.rendering.renderer import Renderer
from mdcw_archive.rendering.saving import encoded
from mdcw_archive.results import cause
from mdcw_archive.sources.facts import Facts
from mdcw_archive.system import usable_cores
from mdcw_archive.viewer import answers, iiif
from mdcw_archive.viewer.answers import Query
from mdcw_archive.viewer.contents import LiveArchive
from mdcw_archive.viewer.work import POLLING, Check, Workers

THUMBNAIL_SIDE = 320
MOST_TILE_THREADS = 4
_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_STATUSES = {
    iiif.UpscalingError: 501,
    UsageError: 400,
    LimitError: 400,
    MissingError: 404,
    NotShownError: 404,
}
Handler = Callable[[Request, Query, Check], Response]


def _failure(error: Exception) -> Response:
    """Answer with an error. The message names no path, as `--public` may send it to strangers."""
    kinds = _STATUSES | {FileNotFoundError: 404}
    status = next((status for kind, status in kinds.items() if isinstance(error, kind)), 500)
    message = error.strerror if isinstance(error, OSError) and error.strerror else cause(error)
    return PlainTextResponse(message.encode(errors="replace"), status)


def _attachment(name: str) -> dict[str, str]:
    plain = "".join(each if each.isascii() and (each.isalnum() or each in " ._-") else "_" for each in name)
    encoded_name = quote(answers.shown(name), safe="")
    return {"Content-Disposition": f"attachment; filename=\"{plain}\"; filename*=UTF-8''{encoded_name}"}


def _picture(data: bytes, query: Query, headers: dict[str, str] | None = None) -> Response:
    """Answer with a JPEG or PNG.

    An address with the container's version names one picture for good, so the browser may keep it.
    """
    lasting = {"Cache-Control": "private, max-age=3600"} if query.text("version") and not headers else {}
    kind = "image/png" if data.startswith(b"\x89PNG") else "image/jpeg"
    return Response(data, media_type=kind, headers=lasting | (headers or {}))


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(partial(file.read, CHUNK), b"")


class Routes:
    """The web application of one archive. Paths reach it percent-encoded, without the secret."""

    def __init__(self, archive: LiveArchive) -> None:
        self._archive, self._thumbnails = archive, UserCache("thumbnail")
        self._workers = Workers(
            polling=1, text=4, tile=min(usable_cores(), MOST_TILE_THREADS), large=1, download=2
        )
        self._workers.in_background(archive.read_catalogue)
        picture = "/iiif/{page}/{name}"
        self.app = Starlette(
            routes=[
                Route("/", self._page),
                Route("/page/{file}", self._page),
                self._route("/api/archive", POLLING, lambda _, query, check: answers.totals(archive)),
                self._route(
                    "/api/files", "text", lambda _, query, check: answers.files(archive, query, check)
                ),
                self._route(
                    "/api/files/{name}", "tile", lambda _, query, check: answers.file(archive, query, check)
                ),
                self._route("/api/cuts/{name}", "text", lambda _, query, check: answers.cut(archive, query)),
                self._route("/thumbnails/{name}", "tile", self._thumbnail),
                self._route("/copies/{name}", "large", self._copy),
                self._route("/originals/{name}", "download", self._original),
                self._route(picture, "text", self._base_uri),
                self._route(picture + "/info.json", "text", self._information),
                Route(picture + "/{region}/{size}/{rotation}/{last}", self._image),
            ]
        )
        self.app.router.redirect_slashes = False

    def close(self) -> None:
        self._workers.close()

    def _route(self, path: str, lane: str, handler: Handler) -> Route:
        async def endpoint(request: Request) -> Response:
            return await self._answer(lane, request, handler)

        return Route(path, endpoint)

    async def _answer(self, lane: str, request: Request, handler: Handler) -> Response:
        def work(check: Check) -> Response:
            try:
                return handler(request, Query(request), check)
            except Exception as error:
                return _failure(error)

        return await self._workers.answer(lane, request, work)

    async def _page(self, request: Request) -> Response:
        wanted = request.path_params.get("file", "index.html")
        for file in _PAGE.iterdir():
            if file.name == wanted and file.suffix in _TYPES:
                return Response(file.read_bytes(), media_type=_TYPES[file.suffix])
        return PlainTextResponse("not found", 404)

    def _render(self, query: Query, look: Look, check: Check, *, salvage: bool) -> tuple[Image.Image, str]:
        container = self._archive.open(query.name)
        return container.shown(lambda renderer: renderer.render(look, check), salvage=salvage, bpp=query.bpp)

    def _thumbnail(self, request: Request, query: Query, check: Check) -> Response:
        """Answer with a thumbnail.

        A picture that cannot be shown gets an empty answer, which the page takes for that and no error.
        """
        key = None if query.bpp else key_of(self._archive.item(query.name))
        data = self._thumbnails.get([key]).get(key) if key else None
        if data is None:
            try:
                image, damage = self._render(query, Look(size=THUMBNAIL_SIDE), check, salvage=True)
            except (MdcwError, OSError):
                return Response(status_code=204)
            data = encoded(image, "png" if image.mode.endswith("A") else "jpeg", Facts())
            if key and not damage:
                self._thumbnails.put({key: data})
        return _picture(data, query)

    def _copy(self, request: Request, query: Query, check: Check) -> Response:
        image, _ = self._render(query, query.look(size=DEFAULT_SIZE), check, salvage=True)
        facts, _ = self._archive.open(query.name).shown(lambda renderer: renderer.facts, salvage=True)
        name = os.path.basename(query.name) + SUFFIXES["jpeg"]
        return _picture(encoded(image, "jpeg", facts), query, _attachment(name))

    def _original(self, request: Request, query: Query, check: Check) -> Response:
        """Send a file as an attachment.

        The file is restored and checked before its first byte is sent, so no download is wrong.
        """
        with ExitStack() as stack:
            file = stack.enter_context(tempfile.TemporaryFile())
            suffix = self._archive.open(query.name).restore(file, check)
            stack.pop_all()
        headers = _attachment(os.path.basename(query.name) + suffix)
        headers["Content-Length"] = str(file.seek(0, os.SEEK_END))
        return StreamingResponse(_chunks(file), media_type="application/octet-stream", headers=headers)

    def _size(self, request: Request, query: Query) -> tuple[int, int]:
        """Give the size of the page that an IIIF address names."""
        page = request.path_params["page"]

        def size(renderer: Renderer) -> tuple[int, int]:
            if not (re.fullmatch("[0-9]{1,9}", page) and int(page) < len(renderer.reader.pages)):
                raise MissingError("the file has no such page")
            return renderer.size(int(page))

        return self._archive.open(query.name).shown(size, salvage=query.salvage)[0]

    def _base_uri(self, request: Request, query: Query, check: Check) -> Response:
        self._size(request, query)
        return RedirectResponse(f"{_address(request)}/info.json", 303)

    def _information(self, request: Request, query: Query, check: Check) -> Response:
        information = iiif.information(
            _address(request).removesuffix("/info.json"), *self._size(request, query)
        )
        accepted = request.headers.get("accept", "")
        is_plain = "application/json" in accepted and "application/ld+json" not in accepted
        response = answers.as_json(information)
        response.headers["Content-Type"] = (
            "application/json" if is_plain else f'application/ld+json;profile="{iiif.CONTEXT}"'
        )
        response.headers["Vary"] = "Accept"
        return response

    async def _image(self, request: Request) -> Response:
        """Check the request at once, and only then queue it in the lane that its size needs."""
        wanted: iiif.ImageRequest | None = None

        def parse(request: Request, query: Query, check: Check) -> Response:
            nonlocal wanted
            parts = [unquote(request.path_params[part]) for part in ("region", "size", "rotation", "last")]
            wanted = iiif.ImageRequest.parse(parts, *self._size(request, query))
            return Response()

        def render(request: Request, query: Query, check: Check) -> Response:
            assert wanted
            look = query.look(page=int(request.path_params["page"]), region=wanted.region, size=wanted.size)
            image, damage = self._render(query, look, check, salvage=query.salvage)
            data = encoded(wanted.finish(image), wanted.format, Facts())
            response = _picture(data, query, {"Mdcw-Damage": quote(damage)} if damage else None)
            response.headers["Link"] = f'<{iiif.PROFILE}>;rel="profile"'
            return response

        refusal = await self._answer("text", request, parse)
        if wanted is None:
            return refusal
        is_large = wanted.size[0] * wanted.size[1] > (2 * iiif.TILE) ** 2
        return await self._answer("large" if is_large else "tile", request, render)


def _address(request: Request) -> str:
    """Give the URL that was asked for, without its query."""
    return f"http://{request.headers['host']}{request.scope['raw_path'].decode('latin-1')}"
