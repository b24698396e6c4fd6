"""The options of `verify` and its job for one file, which the planning process makes without NumPy."""

from dataclasses import dataclass

from mdcw_archive.container.header import check_positive


@dataclass(frozen=True, kw_only=True)
class VerifyOptions:
    source: str | None = None
    bpp: float | None = None
    min_psnr: float | None = None
    quick: bool = False
    exclude: tuple[str, ...] = ()
    strict: bool = False
    """Fail on what is otherwise a warning."""
    min_worst_psnr: float | None = None

    def __post_init__(self) -> None:
        check_positive("bpp", self.bpp)
        check_positive("min_psnr", self.min_psnr)
        check_positive("min_worst_psnr", self.min_worst_psnr)


@dataclass(frozen=True, slots=True)
class VerifyJob:
    path: str
    size: int
    listed: str | None
    """The checksum that the archive lists for it."""
    extra: bool
    """It lies in an archive that does not list it."""
    source: str | None
    """The path of its original, if `--source` has one."""
    options: VerifyOptions
