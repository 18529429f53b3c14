"""DICOM through pydicom. Each frame is a picture, and no text of the file is ever read out."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from PIL import Image
from pydicom import pixels as dicom_pixels

from cbci_engine.errors import InputError, explain
from cbci_engine.imagery.picture import Picture, require_decodable
from cbci_engine.imagery.stretch import Pixels, Stretch, as_image, describe_stretch, is_stretched
from cbci_engine.profile import Images

_SAMPLED_FRAMES = 12
_OWN_WINDOW = "shown in the file's own window (`stretch_percent` or `stretch_values` changes that)"

warnings.filterwarnings("ignore", module="pydicom")  # scanners bend the standard in harmless ways


def open_dicom(path: Path, settings: Images) -> list[Picture]:
    try:
        header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        size = (int(header.get("Columns") or 0), int(header.get("Rows") or 0))
        count = int(header.get("NumberOfFrames") or 1)
    except Exception as error:  # pydicom raises many kinds on a damaged file
        raise InputError(f"its header is damaged ({explain(error)[:100]})") from None
    if not all(size):
        raise InputError("it is DICOM with no picture, such as a report or a plan")
    require_decodable(size)
    frames = np.unique(np.linspace(0, count - 1, min(count, _SAMPLED_FRAMES)).astype(int)).tolist()
    sample = np.ma.concatenate([_values(path, header, frame) for frame in frames], axis=1)
    stretch, notes = None, []
    if window := _own_window(header, settings):
        stretch, notes = window, [_OWN_WINDOW]
    elif is_stretched(sample.dtype.name, settings) or header.get("BitsStored", 8) < 8:
        stretch = Stretch.fit(sample, settings, is_joint=True, is_whole=len(frames) == count)
        notes = [describe_stretch(settings)]
    return [Picture(size, partial(_shown, path, header, n, stretch), notes) for n in range(count)]


def _own_window(header: Any, settings: Images) -> Stretch | None:
    centre, width = (header.get(key) for key in ("WindowCenter", "WindowWidth"))
    is_grey = header.get("PhotometricInterpretation", "").startswith("MONO")
    if (
        settings.stretch_values
        or settings.stretch_percent
        or centre in (None, "")
        or not (width and is_grey)
    ):
        return None
    centre, width = (np.array(each, dtype=float).ravel()[:1] for each in (centre, width))
    return Stretch(centre - width / 2, centre + width / 2)


def _values(path: Path, header: Any, frame: int) -> Pixels:
    syntax = header.file_meta.get("TransferSyntaxUID")
    try:
        stored = dicom_pixels.pixel_array(
            path
            if header.preamble and not (syntax and syntax.is_transfer_syntax and syntax.is_deflated)
            else _whole(path),
            index=frame,
        )
    except (RuntimeError, NotImplementedError) as error:
        if syntax and syntax.is_transfer_syntax and syntax.is_compressed:
            raise InputError(f"its compression, {syntax.name}, cannot be decoded") from None
        raise InputError(explain(error)) from None
    except Exception as error:  # as above
        raise InputError(f"its picture is cut short or damaged ({explain(error)[:100]})") from None
    if header.get("PhotometricInterpretation") == "PALETTE COLOR":
        stored = dicom_pixels.apply_color_lut(stored, header)
    if stored.ndim == 3:
        return np.ma.array(np.moveaxis(stored[..., :3], -1, 0))
    padding = header.get("PixelPaddingValue")
    is_padding = stored == padding if isinstance(padding, int) else False
    return np.ma.array(dicom_pixels.apply_modality_lut(stored, header), mask=is_padding)[None]


def _whole(path: Path) -> Any:
    dataset = pydicom.dcmread(path, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    return dataset


def _shown(
    path: Path, header: Any, frame: int, stretch: Stretch | None, side: int | None
) -> Image.Image:
    levels = _values(path, header, frame)
    is_inverted = header.get("PhotometricInterpretation") == "MONOCHROME1"
    return as_image(stretch(levels) if stretch else levels, is_inverted)
