from __future__ import annotations

from typing import Any

from ..core.jobs.radiometry import RadiometrySettings, radiometric_correction
from ..core.progress import Progress
from .support.base import Algorithm, Values, workers_parameter
from .support.destinations import RasterOutput
from .support.layer_parameters import Raster
from .support.parameters import (
    Choice,
    File,
    Number,
    Numbers,
    Result,
    Switch,
    TableFile,
    encoding_parameter,
    tr,
)


class RadiometricCorrection(Algorithm):
    identifier = "radiometriccorrection"
    title = tr("Radiometric correction (MERIS, OLCI)")
    category = "prepare"
    keywords = tr("meris,olci,smile,vicarious,calibration,reflectance,radiance,toa")
    help = (
        tr(
            "Turns MERIS or OLCI radiance into top-of-atmosphere reflectance. Before that it can "
            "remove the smile (stripes from detectors that see slightly different wavelengths) and "
            "apply a calibration table. Each step is optional, and no pixel is moved."
        ),
        tr(
            "Choose it before computing MGVI or MTCI, or before fusing with Landsat or Sentinel-2 "
            "reflectance. Reflectance also works on the result of Unmixing fusion. It does not "
            "correct for the atmosphere."
        ),
    )

    INPUT = Raster(
        tr("Radiance image"),
        tr("A MERIS or OLCI Level 1 product, one that was imported, or an unmixing fusion of one."),
    )
    SMILE = Switch(
        tr("Correct the smile"),
        tr("Evens out the detectors. MERIS needs ESA's tables for it; OLCI carries its own."),
        RadiometrySettings.smile,
    )
    SMILE_TABLES = File(
        tr("Folder with the MERIS smile tables"),
        tr(
            "Holds ESA's band_info.txt, sun_spectral_flux_fr.txt and central_wavelen_fr.txt (_rr "
            "for reduced resolution), which come with SNAP."
        ),
        is_folder=True,
        optional=True,
    )
    VICARIOUS = TableFile(
        tr("Vicarious calibration table"),
        tr(
            "A CSV file or workbook with the columns band and factor; or date, band and error (in "
            "percent), which is interpolated to the image's date. Empty: no calibration."
        ),
        optional=True,
    )
    REFLECTANCE = Switch(
        tr("Convert to reflectance"),
        tr("Gives top-of-atmosphere reflectance, from 0 to 1. Off: the result stays radiance."),
        RadiometrySettings.reflectance,
    )
    SMILE_SLOPE = Switch(
        tr("Include the smile's reflectance term (MERIS)"),
        tr(
            "Also allows for how the surface's reflectance changes with wavelength, as SNAP does. "
            "Off: only for how sunlight does."
        ),
        RadiometrySettings.smile_slope,
        advanced=True,
    )
    VICARIOUS_VALUES = Choice(
        tr("The calibration table holds"),
        tr("Automatic goes by the table's header, and asks if that and its values leave it open."),
        [tr("Automatic"), tr("Factors"), tr("Errors in percent")],
        advanced=True,
    )
    SOLAR_FLUX = Numbers(
        tr("Solar flux per band"),
        tr(
            "In place of the image's own: one value per band, separated by commas, at that day's "
            "distance from the Sun. In mW/(m2 nm) for radiance in mW/(m2 sr nm)."
        ),
        advanced=True,
    )
    SUN_ZENITH = Number(
        tr("Sun zenith angle (degrees)"),
        tr("One angle for the whole image, in place of its own: 90 minus the sun's elevation."),
        None,
        (0, 89.9),
        advanced=True,
    )
    MASK_CLOUDS = Switch(
        tr("Hide bright pixels"),
        tr("Hides what a product that was not imported flags as bright: clouds, snow and sand."),
        RadiometrySettings.mask_clouds,
        advanced=True,
    )
    ENCODING = encoding_parameter()
    WORKERS = workers_parameter()
    OUTPUT = RasterOutput(tr("Corrected image"), tr("On the input's own pixels."))

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        radiometric_correction(
            values[self.INPUT],
            values[self.OUTPUT],
            values.fill(RadiometrySettings),
            execution=values.execution,
            progress=progress,
        )
        return {}
