"""Pictures as sensors and their programs write them."""

import numpy as np
import rasterio
from pydicom import Dataset, FileMetaDataset, uid
from rasterio.transform import from_origin

# Half-metre pixels in UTM zone 31N, whose central meridian is 3° E.
UTM = {"crs": "EPSG:32631", "transform": from_origin(500_000, 5_000_000, 0.5, 0.5)}


def pattern(side=96):
    """From 0 to 1, and like none of its mirror images."""
    y, x = np.mgrid[:side, :side] / side
    return (x + 2 * y + (np.floor(6 * x) + np.floor(6 * y)) % 2) / 4


def write_raster(path, pixels, driver="GTiff", **options):
    pixels = pixels.reshape(-1, *pixels.shape[-2:])
    count, height, width = pixels.shape
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(
        path, "w", driver, width, height, count, dtype=pixels.dtype, **options
    ) as file:
        file.write(pixels)
    return path


def write_dicom(path, pixels, photometric="MONOCHROME2", **tags):
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.SOPClassUID = uid.SecondaryCaptureImageStorage
    dataset.set_pixel_data(pixels, photometric, 8 * pixels.itemsize)
    dataset.update(tags)
    dataset.save_as(path, enforce_file_format=True)
    return path


def likeness(image, expected, where=...):
    """The correlation, or 0 for a picture too flat to see."""
    shown = np.asarray(image.convert("L"), dtype=float)[where]
    return np.corrcoef(shown.ravel(), expected[where].ravel())[0, 1] if shown.std() > 20 else 0.0
