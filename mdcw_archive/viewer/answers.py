"""The JSON that the page asks for, and the parameters that it asks with. Only the page relies on them."""

import json
import math
import os
import shlex
from collections.abc import Sequence
from functools import partial
from typing import Any
from urllib.parse import quote, unquote_to_bytes

from starlette.requests import Request
from starlette.responses import Response

from mdcw_archive.archive.names import beside
from mdcw_archive.commands.catalogue import Entry, date_of
from mdcw_archive.container.cutting import CutSizes, cut_target
from mdcw_archive.container.picture import picture_of
from mdcw_archive.errors import MdcwError, NoPictureError, NotShownError, UsageError
from mdcw_archive.rendering.look import Look
from mdcw_archive.rendering.renderer import Renderer
from mdcw_archive.results import cause, failure
from mdcw_archive.storage import storage_of
from mdcw_archive.viewer.contents import MISSING, Contents, LiveArchive, Row
from mdcw_archive.viewer.work import Check

MOST_ROWS = 500
_PROBE = 16
"""A corner is rendered at this size, to learn whether a file can be shown at all."""


def _decoded(text: str | bytes) -> str:
    return os.fsdecode(unquote_to_bytes(text))


def shown(name: str) -> str:
    """Give a name as text, even if it is not valid UTF-8."""
    return os.fsencode(name).decode(errors="replace")


def _id(name: str) -> str:
    return quote(os.fsencode(name), safe="")


def as_json(value: object) -> Response:
    return Response(json.dumps(value, allow_nan=False), media_type="application/json")


class Query:
    """The parameters of a request. One that makes no sense raises UsageError."""

    def __init__(self, request: Request) -> None:
        self.name = _decoded(request.path_params.get("name", ""))
        pairs = (pair.partition(b"=") for pair in request.scope["query_string"].split(b"&"))
        self._values = {_decoded(key): _decoded(value) for key, _, value in pairs}
        self.salvage = bool(self.text("partial"))

    def text(self, key: str) -> str | None:
        return self._values.get(key) or None

    def _numbers(self, key: str, kind: type, count: int = 1) -> Any:
        if not (text := self.text(key)):
            return None
        try:
            numbers = tuple(map(kind, text.split(",", count - 1)))
        except ValueError:
            raise UsageError(f"{key} must be a number") from None
        return numbers if count > 1 else numbers[0]

    def whole(self, key: str) -> int:
        return max(int(self._numbers(key, int) or 0), 0)

    @property
    def bpp(self) -> float | None:
        bpp: float | None = self._numbers("bpp", float)
        return bpp

    def look(self, **given: Any) -> Look:
        asked = {name: self._numbers(name, int) for name in ("page", "channel")}
        return Look(**asked | given, window=self._numbers("window", float, 2))

    def rows(self, contents: Contents) -> Sequence[Row]:
        terms = (self.text(key) for key in ("find", "since", "until"))
        return contents.rows(self.text("folder") or "", *terms)


def totals(archive: LiveArchive) -> Response:
    contents = archive.contents()
    entries = list(contents.entries.values())
    return as_json(
        {
            "version": contents.version,
            "files": len(contents.names),
            "read": len(entries),
            "bytes": sum(entry.get("bytes", 0) for entry in entries),
            "source_bytes": sum(entry.get("source_bytes", 0) for entry in entries),
            "protected": contents.scan.protected,
            "parity": contents.summary["parity"],
            "missing": len(contents.names) - len(contents.items),
        }
    )


def _state(entry: Entry) -> str:
    if not entry["ok"]:
        return "missing" if entry["status"] == "missing" else "damaged"
    return (
        "picture" if "width" in entry else "cannot be shown" if entry.get("unreadable") else "not a picture"
    )


def _names(name: str) -> dict[str, Any]:
    return {"id": _id(name), "path": shown(name), "name": shown(os.path.basename(name))}


def files(archive: LiveArchive, query: Query, check: Check) -> Response:
    """Answer with some rows of a folder or of a search."""
    contents, folder = archive.contents(), query.text("folder") or ""
    is_search = any(map(query.text, ("find", "since", "until")))
    complete = not is_search or contents.is_read
    rows, start = query.rows(contents), query.whole("start")
    wanted = rows[start : start + min(query.whole("count") or MOST_ROWS, MOST_ROWS)]
    contents.read((row.name for row in wanted), check)

    def described(row: Row) -> dict[str, Any]:
        if row.is_folder:
            return {**_names(row.name), "state": "folder", "files": contents.counts[row.name]}
        entry, item = contents.entries[row.name], contents.items.get(row.name)
        facts = {key: entry.get(key) for key in ("width", "height", "pages", "source_bytes")}
        version = item and item.version
        return {
            **_names(row.name),
            **facts,
            "state": _state(entry),
            "date": date_of(entry),
            "version": version,
        }

    parts = folder.split("/") if folder else []
    crumbs = [_names("/".join(parts[: depth + 1])) for depth in range(len(parts))]
    return as_json(
        {
            "total": len(rows),
            "complete": complete,
            "crumbs": [{"id": "", "name": shown(archive.name)}, *crumbs],
            "entries": list(map(described, wanted)),
        }
    )


def _kept(entry: Entry) -> str | None:
    if "bytes" not in entry or not entry["ok"] or entry.get("stored_reason") == "symbolic link":
        return None
    if entry.get("same_bytes"):
        return "Bit for bit"
    return f"With loss, at {entry['psnr']:.1f} dB" if "psnr" in entry else "Its samples, without loss"


def file(archive: LiveArchive, query: Query, check: Check) -> Response:
    """Answer with all that the view of one file shows."""
    contents, name = archive.contents(), query.name
    contents.read([name], check)
    item, entry = contents.items.get(name), contents.entries.get(name, MISSING)
    answer = {key: entry.get(key) for key in ("format", "device", "description", "bytes", "source_bytes")}
    answer |= {
        **_names(name),
        "state": _state(entry),
        "message": entry.get("message"),
        "date": date_of(entry),
    }
    answer |= {"kept": _kept(entry), "same_bytes": entry.get("same_bytes"), "version": item and item.version}
    names = [row.name for row in query.rows(contents) if not row.is_folder]
    if name in names:
        index = names.index(name)
        answer |= {
            "previous": index and _id(names[index - 1]),
            "next": "".join(map(_id, names[index + 1 :][:1])),
        }
    if name not in contents.entries:
        answer["message"] = "the archive holds no such file"
    elif item:
        try:
            describe = partial(
                _picture, query.look(region=(0, 0, 16 * _PROBE, 16 * _PROBE), size=_PROBE), entry, check
            )
            answer["picture"], damage = archive.open(name).shown(describe, salvage=True)
            if damage:
                answer |= {"state": "damaged", "message": damage}
        except NotShownError as error:
            state = "not a picture" if isinstance(error, NoPictureError) else "cannot be shown"
            answer |= {"state": state, "message": f"{error}."}
        except (MdcwError, OSError) as error:
            state = "cannot be shown" if failure(name, error).status == "failed" else "damaged"
            answer |= {"state": state, "message": cause(error, item.path)}
    return as_json(answer)


def _picture(look: Look, entry: Entry, check: Check, renderer: Renderer) -> dict[str, Any]:
    renderer.render(look, check)
    page = renderer.default_page if look.page is None else look.page
    painter, (width, height) = renderer.painter(page, look.channel), renderer.size(page)
    answer: dict[str, Any] = {
        "width": width,
        "height": height,
        "page": page,
        "pages": len(renderer.reader.pages),
    }
    answer |= {
        "channels": painter.page.channels,
        "dtype": painter.page.dtype,
        "transparent": painter.is_transparent,
    }
    if "pixels" in entry and entry["ok"]:
        answer["rate"] = entry["bpp"]
    stated = painter.stated_window()
    if painter.has_window and (painter.page.deep or stated != (0, 255)):
        stretch = renderer.stretch(page, look.channel)
        lows, highs = zip(*([stated] if stated else stretch.windows), strict=True)
        ends = min(*lows, stretch.range[0]), max(*highs, stretch.range[1])
        if math.isfinite(ends[1] - ends[0]):
            answer |= {"window": (min(lows), max(highs)), "range": ends}
    return answer


def cut(archive: LiveArchive, query: Query) -> Response:
    """Answer with what `truncate --bpp` would leave of a file and of the archive."""
    opened, bpp = archive.open(query.name).file, query.bpp or 0
    payload, sizes = picture_of(opened.lazy()), CutSizes.of(opened.lazy(), opened.size)
    length = sizes.length_for(cut_target(bpp))
    path = storage_of(archive.path).absolute()
    output = beside(path, f"{archive.name}-{bpp:g}bpp")
    command = ["mdcw-archive", "truncate", shown(path), "--bpp", f"{bpp:g}", "-o", shown(output)]
    return as_json(
        {
            "bytes": sizes.size_at(length),
            "psnr": None if length is None else payload.curve.psnr(length),
            "archive_bytes": archive.contents().size_at(bpp),
            "command": shlex.join(command),
        }
    )
