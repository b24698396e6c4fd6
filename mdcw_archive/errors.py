"""Every way in which the package fails. A message gives the cause; the caller adds the file's name."""


class MdcwError(Exception):
    """The base of all errors that this package raises."""

    problem = ""
    """What went wrong. The message is this, and then any advice."""

    def __init__(self, problem: str = "", *, advice: str | None = None) -> None:
        super().__init__(f"{problem}; {advice}" if advice else problem)
        self.problem = problem


class UsageError(MdcwError, ValueError):
    """An argument is wrong, or asks for something that this input cannot give."""


class LimitError(MdcwError):
    """A source or a container exceeds a stated limit."""


class UnreadableImageError(MdcwError):
    """A file claims to be an image, and is cut short or malformed."""


class NotAContainerError(MdcwError):
    """The bytes do not start as a container does."""


class CutShortError(MdcwError):
    """A container ends before its header says that it should."""


class DamagedError(MdcwError):
    """A container fails a checksum or contradicts itself."""


class TooNewError(MdcwError):
    """A container needs a later release."""


class MissingError(MdcwError, FileNotFoundError):
    """There is no file at a path or a URL."""


class UnreadableFileError(MdcwError, OSError):
    """A file cannot be read. It is an OSError too, as callers of `open` and of Pillow expect."""


class FetchError(MdcwError):
    """A server does not give a file. It is no OSError, which salvage would take for a bad sector."""


class NotShownError(MdcwError):
    """A sound container holds nothing that can be shown."""


class NoPictureError(NotShownError):
    """A container's file is no picture at all."""
