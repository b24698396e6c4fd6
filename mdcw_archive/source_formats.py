"""The one table of source formats: their names, numbers in a container, signatures and traits."""

import re
from dataclasses import dataclass

from mdcw_archive.errors import TooNewError

HEAD_BYTES = 1024
"""How much of a file's start a signature sees."""


@dataclass(frozen=True, kw_only=True)
class SourceFormat:
    """A file format that is read. Its code is the module of the same name in ``sources``."""

    name: str
    number: int
    """The number by which a container names it, which is never given to another format."""
    signature: bytes
    """A regular expression for the start of a file. The module may still find that a file is not its own."""
    lossy: bool = False
    """The format is itself lossy, so that coding a file's samples losslessly would only enlarge it."""
    written: bool = False
    """The module can write a file anew. Where others must be written anew, they become PNG or TIFF."""
    plain: bool = False
    """A file that is written anew is often its source, bit for bit."""
    measurement: bool = False
    """Its files are always exact, may lie in gzip, and are stored without failure if they make no sense."""
    listed: bool = False
    """Its metadata lists its arrays and facts, so that nothing ever parses its skeleton."""
    headers: tuple[str, ...] = ()
    """The endings of the files that may hold its header, beside a file of bare samples."""
    suffix: str = ""
    """If other formats can be converted to this one: what is then appended to a file's name."""

    def matches(self, head: bytes) -> bool:
        """Tell whether a file that starts with these bytes may be of this format."""
        return re.match(self.signature, head, re.DOTALL) is not None


SOURCE_FORMATS = (
    # A file that is also a TIFF is DICOM. One without a preamble starts with an element of group 2 or 8.
    SourceFormat(
        name="dicom",
        number=8,
        signature=rb".{128}DICM|DICM\x02\0|[\x02\x08]\0[\0-\x20]\0|\0\x08\0[\0-\x20]",
        measurement=True,
    ),
    SourceFormat(
        name="tiff",
        number=1,
        signature=rb"II\*\0|MM\0\*|II\+\0\x08\0\0\0|MM\0\+\0\x08\0\0",
        written=True,
        suffix=".tif",
    ),
    SourceFormat(name="png", number=2, signature=rb"\x89PNG\r\n\x1a\n", written=True, suffix=".png"),
    SourceFormat(
        name="pnm", number=3, signature=rb"P[1-7Ff]\s*[\s#][\s#\dA-Z]|P[1-6]#", written=True, plain=True
    ),
    # The size of the second header tells a bitmap from text that starts with "BM".
    SourceFormat(
        name="bmp",
        number=4,
        signature=rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
        written=True,
        plain=True,
    ),
    SourceFormat(name="jpeg", number=5, signature=rb"\xff\xd8\xff", lossy=True),
    SourceFormat(name="webp", number=6, signature=rb"RIFF.{4}WEBP", lossy=True),
    SourceFormat(
        name="jpeg2000", number=7, signature=rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51", lossy=True
    ),
    SourceFormat(name="fits", number=9, signature=rb"SIMPLE  = +T", measurement=True),
    SourceFormat(name="npy", number=12, signature=rb"\x93NUMPY[\x01-\x03]\0", measurement=True),
    SourceFormat(
        name="nifti",
        number=11,
        signature=rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{340}n\+1\0|(?:\x1c\x02\0\0|\0\0\x02\x1c)n\+2\0",
        measurement=True,
    ),
    # The signature may follow a user block, as in MATLAB's files.
    SourceFormat(
        name="hdf5", number=13, signature=rb"(?:.{512})?\x89HDF\r\n\x1a\n", measurement=True, listed=True
    ),
    SourceFormat(name="czi", number=14, signature=rb"ZISRAWFILE\0", measurement=True, listed=True),
    SourceFormat(
        name="nd2",
        number=15,
        signature=rb"\xda\xce\xbe\x0a.{12}ND2 FILE SIGNATURE",
        measurement=True,
        listed=True,
    ),
    SourceFormat(
        name="envi", number=16, signature=rb"(?!)", headers=(".hdr",), measurement=True, listed=True
    ),
    SourceFormat(
        name="nrrd",
        number=17,
        signature=rb"NRRD000\d\r?\n",
        headers=(".nhdr",),
        measurement=True,
        listed=True,
    ),
    SourceFormat(
        name="metaimage",
        number=18,
        signature=rb"(?:\w+ *=[^\n]*\n)*?NDims *= *\d",
        headers=(".mhd",),
        measurement=True,
        listed=True,
    ),
    SourceFormat(
        name="gatan",
        number=19,
        signature=rb"\0\0\0(?:\x03.{4}|\x04.{8})\0\0\0\x01[\0\x01][\0\x01]\0",
        measurement=True,
        listed=True,
    ),
    # An old file has no mark, only its three sizes and a mode.
    SourceFormat(
        name="mrc",
        number=10,
        signature=rb".{208}MAP[ \0]|(?:(?!\0\0)..\0\0){3}[\0-\x06]\0\0\0",
        measurement=True,
    ),
)
"""The formats that are read, in the order in which their signatures are tried."""

_UNCODED_FORMATS = {
    "camera raw": rb"II\*\0.{4}CR\x02|IIR[OS]\x08\0|MMOR\0\0|IIU\0"
    rb"|FUJIFILMCCD-RAW|.{4}ftypcrx |II.{4}HEAPCCDR",
    "GIF": rb"GIF8[79]a",
    "HEIF, AVIF or JPEG XL": rb".{4}ftyp(?:hei[cx]|mif1|avi[fs])|\0\0\0\x0cJXL |\xff\x0a",
    "Photoshop": rb"8BPS\0[\x01\x02]",
    "GIMP": rb"gimp xcf ",
    "OpenEXR or Radiance": rb"\x76\x2f\x31\x01|#\?(?:RADIANCE|RGBE)",
    "JPEG XR": rb"II\xbc\x01",
    "DjVu": rb"AT&TFORM",
    "DPX or Cineon": rb"SDPX|XPDS|\x80\x2a\x5f\xd7",
    "QOI, DDS or KTX": rb"qoif\0|DDS \x7c\0|\xabKTX ",
    "SGI or Sun raster": rb"\x01\xda[\0\x01][\x01\x02]\0|\x59\xa6\x6a\x95",
    "PCX": rb"\x0a[\0-\x05]\x01[\x01\x08]\0\0",
    "icon": rb"\0\0\x01\0[\x01-\x20]\0...\0[\0\x01]\0.\0..[\0-\x10]\0..\0\0|icns\0",
    "classic NetCDF": rb"CDF[\x01\x02\x05]",
    "HDF4": rb"\x0e\x03\x13\x01",
    "Leica LIF": rb"\x70\0\0\0.{4}\x2a.{4}<\0",
    "Olympus OIR": rb"OLYMPUSRAWFORMAT",
    "TIA series": rb"II\x97\x01[\x10\x20]\x02",
    "ERDAS Imagine": rb"EHFA_HEADER_TAG",
    "NITF": rb"NITF0[12]\.[01]0",
}
"""The signatures of image formats that are always stored. The name is given as the reason."""
CONVERSIONS = tuple(sorted(each.name for each in SOURCE_FORMATS if each.suffix))
"""The formats to which others can be converted."""
ARRAY = "array"
"""Stands for the format of samples that came from no file. Its number is 0."""
FORMAT_NAMES = (ARRAY, *(each.name for each in sorted(SOURCE_FORMATS, key=lambda each: each.number)))
"""The name of each format, at the index of its number."""


def uncoded_format(head: bytes) -> str | None:
    """Name the format of a file that starts with these bytes, if it is an image that is always stored."""
    return next((name for name, mark in _UNCODED_FORMATS.items() if re.match(mark, head, re.DOTALL)), None)


def source_format(name: str) -> SourceFormat:
    """Look up a row by its name."""
    for each in SOURCE_FORMATS:
        if each.name == name:
            return each
    raise TooNewError(f"the source format {name!r} needs a later release")
