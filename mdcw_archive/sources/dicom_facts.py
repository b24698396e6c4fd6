"""What a DICOM data set says of its picture, as in PS3.3, C.11. Nothing about the patient is read."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pydicom import Dataset
from pydicom.multival import MultiValue
from pydicom.pixels.processing import apply_modality_lut, apply_voi

from mdcw_archive.picture import Array
from mdcw_archive.sources.facts import Facts, device_name, iso_date, real, spacing_of, text

_GROUPS = ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence")
_MACROS = ("PixelValueTransformationSequence", "FrameVOILUTSequence", "PixelMeasuresSequence")
"""Where an enhanced file of many frames keeps what another has at its top."""
_PLANE_NUMBERS = 9
_STEPS = ("Acquisition", "Content", "Series", "Study")


def dicom_facts(dataset: Dataset) -> Facts:
    """Read the facts. Where frames differ in rescale or window, the middle one's stand for all."""
    groups = [items[len(items) // 2] for name in _GROUPS if (items := _value(dataset, name))]
    places = [dataset, *(items[0] for group in groups for name in _MACROS if (items := _value(group, name)))]

    def every(name: str) -> list[Any]:
        values = (_value(place, name) for place in places)
        found: Any = next((value for value in values if value not in (None, "")), [])
        return list(found) if isinstance(found, MultiValue | list) else [found]

    def first(name: str) -> Any:
        return next(iter(every(name)), None)

    dates = (f"{first(f'{step}Date')} {first(f'{step}Time') or ''}" for step in _STEPS)
    frames = int(real(first("NumberOfFrames")) or 1)
    depth = [first("SpacingBetweenSlices") or first("SliceThickness")] if frames > 1 else []
    plane = every("PixelSpacing") or every("ImagerPixelSpacing")
    window = _window(real(first("WindowCenter")), real(first("WindowWidth")), first("VOILUTFunction"))
    lookup, window = _tables(dataset, window)
    stated = map(real, [*every("ImageOrientationPatient"), *every("ImagePositionPatient")])
    place = [number for number in stated if number is not None]
    return Facts(
        date=iso_date(first("AcquisitionDateTime"), *dates),
        device=device_name(first("Manufacturer"), first("ManufacturerModelName")),
        description=text(*map(first, ("Modality", "StudyDescription", "SeriesDescription")), separator=", "),
        spacing=(spacing_of([*depth, *plane]) or spacing_of(plane)) if plane else None,
        slope=real(first("RescaleSlope")),
        intercept=real(first("RescaleIntercept")),
        window=window,
        lookup=lookup,
        padding=real(first("PixelPaddingValue")),
        slices=frames,
        series=text(first("SeriesInstanceUID")),
        plane=tuple(place) if len(place) == _PLANE_NUMBERS else None,
        instance=real(first("InstanceNumber")),
    )


def _value(dataset: Dataset, name: str) -> Any:
    """Give an element's value, or None if it is absent or malformed, which must not cost the others."""
    try:
        return dataset.get(name)
    except Exception:
        return None


def _window(centre: float | None, width: float | None, function: str | None) -> tuple[float, float] | None:
    """Give the two ends of a window.

    The usual function counts whole samples, which moves both ends. A sigmoid is taken as straight.
    """
    if centre is None or width is None or width <= 0:
        return None
    if function in ("LINEAR_EXACT", "SIGMOID") or width <= 1:
        return centre - width / 2, centre + width / 2
    return centre - width / 2, centre + width / 2 - 1


def _tables(
    dataset: Dataset, window: tuple[float, float] | None
) -> tuple[Callable[[Array], Array] | None, tuple[float, float] | None]:
    """Give the look-up that stands in for a rescale or for a window, if there is one, and its window."""
    tables = None if window else _value(dataset, "VOILUTSequence")
    if not (tables or _value(dataset, "ModalityLUTSequence")):
        return None, window

    def lookup(samples: Array) -> Array:
        values = apply_modality_lut(samples.astype(np.int64), dataset)
        return np.asarray(apply_voi(np.rint(values).astype(np.int64), dataset) if tables else values)

    try:
        lookup(np.zeros(1))
        return lookup, (0, (1 << int(tables[0].LUTDescriptor[2])) - 1) if tables else window
    except (AttributeError, LookupError, TypeError, ValueError, NotImplementedError):
        return None, window
