"""The options of `pack` and its job for one file, which the planning process makes without NumPy."""

from dataclasses import dataclass

from mdcw_archive.container.header import Settings, checked_nodata
from mdcw_archive.workers.jobs import DeferredJob


@dataclass(frozen=True, kw_only=True)
class PackOptions:
    settings: Settings
    verify: bool = True
    dry_run: bool = False
    force: bool = False
    update: bool = False
    """Replace the containers of sources that have changed."""
    nodata: int | float | None = None
    """A value that marks a missing sample, in every picture whose samples can hold it."""
    keep_exact: tuple[str, ...] = ()
    """Patterns for the files of which no target or cut may change a sample."""
    exclude: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.settings.check()
        object.__setattr__(self, "nodata", checked_nodata(self.nodata))


@dataclass(frozen=True, slots=True)
class PackJob(DeferredJob):
    """One file to pack."""

    WORK = "mdcw_archive.commands.pack.file:pack_file"
    path: str
    target: str
    size: int
    name_tail: bytes | None
    """The end of the source's name, if the container's name has no room for it."""
    options: PackOptions
    is_link: bool = False
    """Whether the path is a symbolic link that is packed as such. One that the user names is followed."""
    listed: str | None = None
    """The checksum that the manifest has for the target."""
    exact: bool = False
    """The file matches a pattern of ``keep_exact``, so its options ask for no loss."""
    has_sidecar: bool = False
    """A sidecar depends on the file's name. This is looked for only under a lossy target."""
    needed: str | None = None
    """Why the target must not be replaced now, if a repair needs it as it is."""
    mendable: bool = False
    """The target is lost or damaged, and the archive's parity can bring it back."""
