"""The result that a container's header gives, before anything is decoded."""

from mdcw_archive.container.header import Header
from mdcw_archive.results import Result


def described(path: str, status: str, header: Header, size: int, output: str | None = None) -> Result:
    """Make a file's result from what the header of a container of this size says."""
    payload, source = header.payload, header.source
    result = Result(
        path=path,
        status=status,
        bytes=size,
        lossless=payload.lossless,
        same_bytes=payload.same_bytes if source else None,
        source_bytes=source.size if source else None,
        output=output,
        stored_reason=payload.stored_reason,
    )
    return payload.described(result)
