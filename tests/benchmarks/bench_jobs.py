"""What the speed benchmark runs: each job takes a site's folder and a folder for its output."""

import cProfile
import pstats
import time
from functools import partial
from pathlib import Path

import numpy as np
from bench_data import DAYS, FIRST, LAST, NAMES
from scipy.optimize import lsq_linear

from support import block_means, read
from tempofuse.core.fusion.change.method import ChangeSettings
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.fusion.unmixing import UnmixingSettings
from tempofuse.core.jobs.assessment import assess
from tempofuse.core.jobs.change_fusion import change_fusion
from tempofuse.core.jobs.classification_accuracy import classification_accuracy
from tempofuse.core.jobs.coregistration import coregistration
from tempofuse.core.jobs.endmembers import extract_endmembers
from tempofuse.core.jobs.maximum_likelihood import maximum_likelihood
from tempofuse.core.jobs.profiles import temporal_profiles
from tempofuse.core.jobs.purity import purity
from tempofuse.core.jobs.radiometry import RadiometrySettings, radiometric_correction
from tempofuse.core.jobs.soft_fusion import soft_fusion
from tempofuse.core.jobs.spectral_unmixing import spectral_unmixing
from tempofuse.core.jobs.tuning import TuningSettings, tune_fusion
from tempofuse.core.jobs.unmixing_fusion import unmixing_fusion
from tempofuse.core.jobs.validation import ValidationSettings, validate_fusion
from tempofuse.core.jobs.vegetation_index import vegetation_index
from tempofuse.core.methods.clustering import Clustering, find_centres, nearest_centre
from tempofuse.core.methods.unmixing import Unmixing
from tempofuse.core.raster.tiles import Execution
from tempofuse.core.raster.writing.storage import Storage

THESIS = UnmixingSettings(Clustering.ISODATA, classes=60, fuzziness=1, window=45, regularization=0)


def fine_image(site, day=FIRST):
    return f"{site}/fine/fine_{day}.tif"


def coarse_image(site):
    return f"{site}/coarse/coarse_{FIRST}.tif"


def series(site, fine=2):
    return FusionInputs([fine_image(site, day) for day in (FIRST, LAST)[:fine]], [site / "coarse"])


def fuse(job, site, out, fine, dates=1, workers=2):
    job(series(site, fine), out, DAYS[:dates], execution=Execution(workers))


def season(site, out, dates, workers=2, errors=False, int16=False, overviews=False):
    """`dates` slices the coarse images' dates."""
    days = sorted(path.stem[-10:] for path in site.glob("coarse/*.tif"))[slice(*dates)]
    change_fusion(
        FusionInputs([site / "fine"], [site / "coarse"]),
        out,
        ",".join(days),
        ChangeSettings(standard_error=errors),
        storage=Storage(int16, overviews),
        execution=Execution(workers),
    )


def serial_share(site, out, dates):
    """On one worker: the share of the time outside the tile runner's tasks and compression."""
    profile = cProfile.Profile(builtins=False)
    profile.runcall(season, site, out, dates, 1)
    spent = {
        (Path(key[0]).stem, key[2]): one[3] for key, one in pstats.Stats(profile).stats.items()
    }
    return (
        1
        - (spent["tiles", "_map_here"] + spent["geotiff", "write"]) / spent["bench_jobs", "season"]
    )


def unmix_spectra(site, out):
    rows = [("class", *NAMES), ("water", 0.03, 0.02, 0.02, 0.01), ("forest", 0.04, 0.03, 0.3, 0.15)]
    rows.append(("soil", 0.09, 0.12, 0.2, 0.25))
    (out / "e.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    spectral_unmixing(fine_image(site), f"{out}/e.csv", f"{out}/f.tif", classes=f"{out}/c.tif")


def thesis(site, out):
    inputs = FusionInputs(list(site.glob("fine*")), list(site.glob("coarse*")))
    unmixing_fusion(inputs, out, settings=THESIS)


def thesis_loop(site, windows=12):
    """SciPy's seconds for every window and band, from a sample; and our residual's excess."""
    fine, coarse = (read(next(site.glob(f"{name}*"))) for name in ("fine", "coarse"))
    pixels = fine[:, :1596].reshape(3, -1).T
    pixels = (pixels - pixels.mean(axis=0)) / pixels.std(axis=0)
    labels = nearest_centre(pixels, find_centres(pixels[::200], 60, Clustering.ISODATA))
    fractions = np.array([block_means(labels.reshape(1596, -1) == k, 12) for k in range(60)])
    wanted = np.zeros(coarse.shape[1:], bool)
    wanted.flat[np.random.default_rng(0).choice(wanted.size, windows, replace=False)] = True
    ours = Unmixing(fractions, coarse, np.ones(wanted.shape), np.zeros(15), np.full(15, np.inf))
    seconds, excess = 0, -np.inf
    for cells, solutions in ours.windows(ours.prototypes(), 0, 45, wanted):
        for row, column, solution in zip(*cells, solutions):
            window = np.s_[:, max(row - 22, 0) : row + 23, max(column - 22, 0) : column + 23]
            design = fractions[window].reshape(60, -1).T
            for values, own in zip(coarse[window].reshape(15, -1), solution.T):
                start = time.perf_counter()
                best = lsq_linear(design, values, (0, np.inf), "bvls")
                seconds += time.perf_counter() - start
                excess = max(excess, np.sum((design @ own - values) ** 2) / (2 * best.cost) - 1)
    return seconds / windows * wanted.size, excess


OTHERS = {
    "ergasassessment": lambda site, out: assess(
        fine_image(site), fine_image(site, LAST), coarse_image(site), report=f"{out}/r.html"
    ),
    "validatefusion": lambda site, out: validate_fusion(
        series(site), ValidationSettings((0, 1, 2, 8), str(LAST)), report=f"{out}/r.html"
    ),
    "tunefusion": lambda site, out: tune_fusion(
        series(site), TuningSettings(class_counts=(60,), windows=(0, 5), psf_sigmas=(0.4,))
    ),
    "coregistration": lambda site, out: coregistration(
        coarse_image(site), f"{out}/c.tif", [fine_image(site)]
    ),
    "radiometriccorrection": lambda site, out: radiometric_correction(
        fine_image(site), f"{out}/r.tif", RadiometrySettings(solar_flux=[3] * 4, sun_zenith=30)
    ),
    "purityindex": lambda site, out: purity(
        site / "classes.tif", f"{out}/p.tif", coarse_image(site), fractions=f"{out}/f.tif"
    ),
    "extractendmembers": lambda site, out: extract_endmembers(
        fine_image(site), f"{site}/classes.tif", f"{out}/e.csv"
    ),
    "spectralunmixing": unmix_spectra,
    "maximumlikelihood": lambda site, out: maximum_likelihood(
        fine_image(site), f"{site}/classes.tif", f"{out}/c.tif"
    ),
    "classificationaccuracy": lambda site, out: classification_accuracy(
        f"{site}/classes.tif", f"{site}/classes.tif"
    ),
    "vegetationindex": lambda site, out: vegetation_index([site / "fine"], str(out)),
    "temporalprofiles": lambda site, out: temporal_profiles(
        [site / "fine"], f"{out}/p.csv", class_map=site / "classes.tif"
    ),
}
JOBS = {
    "soft": partial(fuse, soft_fusion),
    "unmixing": partial(fuse, unmixing_fusion),
    "change": partial(fuse, change_fusion),
    "season": season,
    "thesis": thesis,
    **OTHERS,
}
