"""Measures speed and memory against the time that writing the output takes.

    make bench ARGS="--only season,dates"

Each job runs in a process of its own, files to file, with Python's start-up left out.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bench_data
import bench_jobs

SIDE, TILE_SIDE = 4800, 10980
FUSIONS = {"soft": 1, "unmixing": 1.5, "change": 2}


class Bench:
    def __init__(self, folder, repeats):
        self.folder, self.repeats = Path(folder), repeats
        self._measured = {}

    def site(self, side=SIDE, bands=3, **options):
        return bench_data.site(self.folder, side, bands, **options)

    def run(self, job, site, repeats=None, **options):
        """The least seconds of a few runs, and the most MiB."""
        key = json.dumps([job, str(site), options])
        if key not in self._measured:
            runs = []
            for _ in range(repeats or self.repeats):
                with tempfile.TemporaryDirectory(dir=self.folder) as output:
                    command = [sys.executable, __file__, "--job", key, "--folder", output]
                    runs.append(json.loads(subprocess.check_output(command)))
            self._measured[key] = min(run[0] for run in runs), max(run[1] for run in runs)
        return self._measured[key]

    def floor(self, site):
        """gdal_translate, on one thread, of a Float32 raster of the output's shape."""
        source, target = bench_data.floor_source(site), self.folder / "floor.tif"
        options = ["TILED=YES", "COMPRESS=DEFLATE", "PREDICTOR=3", "ZLEVEL=1"]
        command = [
            "gdal_translate",
            "-q",
            *(w for o in options for w in ("-co", o)),
            source,
            target,
        ]
        times = []
        for _ in range(self.repeats):
            start = time.perf_counter()
            subprocess.run(command, check=True)
            times.append(time.perf_counter() - start)
            target.unlink()
        return min(times)


def row(job, measured, target, is_met):
    print(f"| {job} | {measured} | {target} | {'yes' if is_met else 'NO'} |", flush=True)


def season(bench):
    site, dates = bench_data.season(bench.folder), (1, 17, 2)
    floor = 8 * bench.floor(site)
    seconds, peak = bench.run("season", site, dates=dates)
    measured = (
        f"{seconds:.1f} s, {seconds / floor:.2f} x the floor of {floor:.1f} s; {peak:.0f} MiB"
    )
    row("A season: 8 dates from 10 fine images", measured, "2.2 x", seconds <= 2.2 * floor)
    alone = bench.run("season", site, dates=dates, workers=1)[0]
    with tempfile.TemporaryDirectory(dir=bench.folder) as output:
        share = bench_jobs.serial_share(site, output, dates)
    print(f"| The same on one worker | {alone:.1f} s, of which {share:.0%} is serial | | |")
    for options in ({"int16": True}, {"overviews": True}, {"int16": True, "overviews": True}):
        seconds = bench.run("season", site, 1, dates=dates, **options)[0]
        print(f"| The same with {' and '.join(options)} | {seconds:.1f} s | | |")


def daily(bench):
    site = bench_data.season(bench.folder, fine=30, coarse=180)
    floor = 180 * bench.floor(site)
    seconds, peak = bench.run("season", site, 1, dates=(180,))
    measured = f"{seconds:.0f} s, {seconds / floor:.2f} x the floor; {peak:.0f} MiB"
    row("A daily season: 180 dates from 30", measured, "1.2 x", seconds <= 1.2 * floor)


def dense_tile(bench):
    site = bench_data.season(bench.folder, TILE_SIDE, ratio=16, bands=4, cloudy=True)
    seconds, peak = bench.run("season", site, 1, dates=(7, 11, 2), errors=True)
    name = "2 dates with errors from 10 cloudy images, Sentinel-2 tile"
    row(name, f"{peak:.0f} MiB, {seconds:.0f} s", "1024 MiB", peak < 1024)


def fusion(bench):
    floor = bench.floor(bench.site())
    print(f"| The floor | {floor:.2f} s | | |")
    for job, target in FUSIONS.items():
        for count in (1, 2):
            seconds, _ = bench.run(job, bench.site(), fine=count)
            measured = f"{seconds:.2f} s, {seconds / floor:.2f} x the floor"
            name = f"{job}, {count} fine image{'s' * (count - 1)}"
            row(name, measured, f"{target} x", seconds <= target * floor)


def layouts(bench):
    for name, options in (("reprojected", {"reprojected": True}), ("striped", {"tiled": False})):
        for job in FUSIONS:
            ratio = (
                bench.run(job, bench.site(**options), fine=2)[0]
                / bench.run(job, bench.site(), fine=2)[0]
            )
            row(f"{job}, {name} input", f"{ratio:.2f} x the aligned, tiled", "2 x", ratio <= 2)


def dates(bench):
    for job in FUSIONS:
        first, small = bench.run(job, bench.site(), fine=2)
        ten, large = bench.run(job, bench.site(), 1, fine=2, dates=10)
        further = (ten - first) / 9 / first
        measured = f"each further date {further:.2f} x the first; {small:.0f} -> {large:.0f} MiB"
        row(f"{job}, 10 dates", measured, "1 x", further <= 1)


def pixels(bench):
    for job in FUSIONS:
        sides = round(TILE_SIDE / 10**0.5), TILE_SIDE
        (short, small), (long, large) = (bench.run(job, bench.site(s, 4), 1, fine=2) for s in sides)
        measured = f"{long / short:.1f} x the time; {small:.0f} -> {large:.0f} MiB"
        row(f"{job}, 10 x the pixels", measured, "11 x", long <= 11 * short)


def workers(bench):
    for job in FUSIONS:
        gain = (
            bench.run(job, bench.site(), fine=2, workers=1)[0]
            / bench.run(job, bench.site(), fine=2)[0]
        )
        row(f"{job}, 2 workers against 1", f"{gain:.2f} x", "1.7 x", gain >= 1.7)


def thesis(bench):
    site = bench_data.thesis_site(bench.folder)
    seconds, _ = bench.run("thesis", site, 1)
    loop, excess = bench_jobs.thesis_loop(site)
    measured = f"{seconds:.1f} s, {loop / seconds:.0f} x as fast; residual {excess:+.0e} of SciPy's"
    row("The thesis's setting", measured, "50 x", loop >= 50 * seconds and excess < 1e-6)


def memory(bench):
    site = bench.site(TILE_SIDE, 4)
    for job in (*FUSIONS, *bench_jobs.OTHERS):
        seconds, peak = bench.run(job, site, 1, **({"fine": 2} if job in FUSIONS else {}))
        row(f"{job}, Sentinel-2 tile", f"{peak:.0f} MiB, {seconds:.0f} s", "1024 MiB", peak < 1024)


PARTS = {
    part.__name__: part
    for part in (season, daily, fusion, layouts, dates, workers, thesis, pixels, memory, dense_tile)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(PARTS), help="default: %(default)s")
    parser.add_argument("--folder", help="keeps the inputs (15 GB) for another run")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--job", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    if given.job:
        job, site, options = json.loads(given.job)
        start = time.perf_counter()
        bench_jobs.JOBS[job](Path(site), Path(given.folder), **options)
        print(json.dumps([time.perf_counter() - start, _peak_mebibytes()]))
        return
    folder = given.folder or tempfile.mkdtemp(prefix="tempofuse-bench-")
    try:
        bench = Bench(folder, given.repeats)
        print("| Job | Measured | Target | Met |\n|---|---|---|---|")
        for name in given.only.split(","):
            PARTS[name](bench)
    finally:
        if not given.folder:
            shutil.rmtree(folder)


def _peak_mebibytes():
    # getrusage would count the parent's peak, which a child inherits.
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


if __name__ == "__main__":
    main()
