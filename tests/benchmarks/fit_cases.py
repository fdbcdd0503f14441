"""The withheld dates on which change fusion's parameters are fitted."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from made_sites import Sensor, blurry, city, day_of, farmland, noisy, pivots, write_site

from support import PRODUCTS, SITES, read, site_files
from tempofuse.core.fusion.change.choice import choose
from tempofuse.core.fusion.change.method import ChangeFusion, ChangeSettings
from tempofuse.core.fusion.change.season import SeasonImages, days_to
from tempofuse.core.fusion.change.trials import WithheldDate
from tempofuse.core.fusion.scene import FusionInputs, Scene
from tempofuse.core.progress import DEFAULT_PROGRESS as QUIET
from tempofuse.core.raster.tiles import Execution, Runner

REAL = ("imperial", "bahia", "herault", "bouconne", "shennongjia", "boreas", "gwydir")
# Real coarse sensors count most, since they are what users have.
WEIGHTS = {"imperial": 1.5, "shennongjia": 1.5, "boreas": 1.5, "kranj": 0.4, "made": 0.4}


@dataclass(frozen=True)
class Case:
    """`site` is what is left out together; `kind` is "one" fine image or a "series"."""

    site: str
    kind: str
    trial: WithheldDate
    weight: float


def real_images(site):
    return {date.fromisoformat(path[-14:-4]): read(path) for path in site_files(site, "fine")}


def made_images(land, *days):
    return {day_of(day): land(day) for day in days}


def scenes(folder):
    """(site, weight, inputs) for every scene."""
    for name in (*REAL, "aster_a_lst", "aster_c_lst"):
        inputs = FusionInputs([SITES / name / "fine"], [SITES / name / "coarse"])
        yield name.partition("_")[0], WEIGHTS.get(name, 1 if name in REAL else 0.5), inputs
    kranj = [PRODUCTS / "kranj/landsat"], [PRODUCTS / "kranj/modis"]
    yield "kranj", WEIGHTS["kranj"], FusionInputs(*kranj, fine_scale=1e-4, coarse_pixel_size=463)
    simulated = [
        ("gwydir", real_images("gwydir"), noisy(15)),
        ("boreas", real_images("boreas"), Sensor(10)),
        ("made", made_images(farmland(21), 125, 157, 189, 221), blurry(18)),
        ("made", made_images(pivots(22), 125, 157, 189, 221), noisy(10)),
        ("made", made_images(city(23), 90, 170, 230, 300), noisy(20)),
    ]
    for index, (site, images, sensor) in enumerate(simulated):
        yield site, WEIGHTS["made"], FusionInputs(*write_site(f"{folder}/{index}", images, sensor))


def splits(season):
    """For each kind, pairs of an image to withhold and the images to predict it from."""
    fine = season.fine
    clear = [image for image in fine if season.bases.sample(image, QUIET).clear > 0.8]

    def apart(first, second):
        return abs(days_to(first, second.when.middle))

    spread = [clear[round(at)] for at in np.linspace(0, len(clear) - 1, min(len(clear), 6))]
    series = [
        (image, [other for other in fine if apart(image, other) > gap])
        for gap in ((0, 20) if len(fine) > 6 else (0,))
        for image in spread
    ]
    longest = 100 if len(clear) > 6 else 190
    single = [(a, [b]) for a in clear for b in clear if 10 <= apart(a, b) <= longest]
    single = single or [(a, [b]) for a in clear for b in clear if a is not b]
    chosen = sorted(np.random.default_rng(0).permutation(len(single))[:8])
    return {"series": series * (len(fine) > 2), "one": [single[index] for index in chosen]}


def all_cases(folder):
    cases = []
    with Runner(Execution(1)) as runner:
        for site, weight, inputs in scenes(folder):
            scene = Scene.open(inputs, runner, QUIET).paired(QUIET)
            season = ChangeFusion(scene, ChangeSettings()).season
            for kind, found in splits(season).items():
                for image, others in found:
                    fewer = SeasonImages(
                        others, season.raw.images, season.bases, season.parameters, False
                    )
                    main = choose(fewer, image.when.middle, QUIET).main
                    trial = WithheldDate.of(season, image, main, season.shared, QUIET)
                    cases.append(Case(site, kind, trial, weight / len(found)))
    return cases
