"""Long runs: a real Dask scheduler and two workers on loopback, and resuming."""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from made_sites import Sensor, day_of, farmland, write_site

from support import ROOT, Log, read, write
from tempofuse.core.errors import Cancelled, DependencyError, InputError
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.fusion.soft import SoftSettings
from tempofuse.core.jobs.change_fusion import change_fusion
from tempofuse.core.jobs.soft_fusion import soft_fusion
from tempofuse.core.jobs.unmixing_fusion import unmixing_fusion
from tempofuse.core.raster.running import cluster as cluster_module
from tempofuse.core.raster.tiles import Execution

JOBS = [soft_fusion, unmixing_fusion, change_fusion]
DAYS = [day_of(number) for number in range(150, 200, 8)]


def make_site(folder):
    land = farmland(1, 144)
    return write_site(
        folder, {day: land(150 + 8 * n) for n, day in enumerate(DAYS)}, Sensor(12), DAYS[1:-1]
    )


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return FusionInputs(*make_site(tmp_path_factory.mktemp("site")))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    """Started with the commands that the manual shows."""

    def __init__(self, folder):
        (folder / "tempofuse").symlink_to(ROOT)
        self._folder, port = folder, free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        shown = re.findall(r"^dask (.*?)(?: &)?$", (ROOT / "docs/long-runs.md").read_text(), re.M)
        scheduler, self._worker = (line.replace("8786", str(port)) for line in shown)
        self._processes = []
        self._start(scheduler)
        self.workers = [self.add_worker(), self.add_worker()]

    def add_worker(self):
        return self._start(f"{self._worker} --no-nanny")

    def wait_for(self, count):
        from distributed import Client

        with Client(self.address, timeout=120) as client:
            client.wait_for_workers(count, timeout=120)

    def stop(self):
        for process in self._processes:
            process.kill()
            process.wait()

    def _start(self, arguments):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *shlex.split(arguments)],
            cwd=self._folder,
            env={**os.environ, "PYTHONPATH": str(self._folder)},
            stderr=subprocess.DEVNULL,
        )
        self._processes.append(process)
        return process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        started.wait_for(2)
        yield started
    finally:
        started.stop()


class Partway(Log):
    """Calls `act` once, when the run is a third done."""

    def __init__(self, act):
        super().__init__()
        self.act, self.has_acted = act, False

    def show(self, fraction):
        super().show(fraction)
        if fraction > 1 / 3 and not self.has_acted:
            self.has_acted = True
            self.act()


@pytest.mark.parametrize("job", JOBS)
def test_a_cluster_gives_identical_output(job, cluster, inputs, tmp_path):
    here, there = (
        job(inputs, tmp_path / str(n), DAYS[2:4], execution=Execution(0, address, 64)).layers
        for n, address in enumerate(("", cluster.address))
    )
    assert np.array_equal([*map(read, here)], [*map(read, there)])


def test_workers_let_go_of_the_files_and_their_blocks(cluster, inputs, tmp_path):
    from distributed import Client

    def held():
        import psutil

        from tempofuse.core.raster import blocks

        files = [one.path for one in psutil.Process().open_files() if one.path.endswith(".tif")]
        return len(files) + len(blocks._CHUNKS._values)

    with Client(cluster.address) as client:
        during = []
        progress = Partway(lambda: during.extend(client.run(held).values()))
        execution = Execution(0, cluster.address, 32)
        change_fusion(inputs, tmp_path, DAYS[3:4], execution=execution, progress=progress)
        assert any(during) and not any(client.run(held).values())


def test_a_killed_worker_loses_nothing(cluster, inputs, tmp_path):
    victim = cluster.workers.pop()
    progress = Partway(victim.kill)
    execution = Execution(0, cluster.address, 32)
    found = change_fusion(inputs, tmp_path, DAYS[3:4], execution=execution, progress=progress)
    assert victim.wait(30) == -signal.SIGKILL
    assert progress.fractions[-1] == 1
    here = change_fusion(inputs, tmp_path / "here", DAYS[3:4], execution=Execution(1, "", 32))
    assert np.array_equal(read(found.layers[0]), read(here.layers[0]))


def test_a_run_on_a_cluster_can_be_cancelled(cluster, inputs, tmp_path):
    progress = Partway(lambda: None)
    progress.is_cancelled = lambda: progress.has_acted
    with pytest.raises(Cancelled):
        soft_fusion(
            inputs,
            tmp_path,
            DAYS[3:4],
            execution=Execution(0, cluster.address, 16),
            progress=progress,
        )
    assert not list(tmp_path.iterdir())


def test_a_workers_error_names_the_file(cluster, tmp_path):
    fine, coarse = make_site(tmp_path)
    os.truncate(fine[0], os.path.getsize(fine[0]) // 2)
    with pytest.raises(InputError, match=re.escape(fine[0])):
        soft_fusion(FusionInputs(fine, coarse), tmp_path, execution=Execution(0, cluster.address))


def test_relative_paths_reach_the_workers(cluster, inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(Path(inputs.fine[0]).parent.parent)
    execution = Execution(0, cluster.address)
    result = soft_fusion(
        FusionInputs(["fine"], ["coarse"]), tmp_path, DAYS[:1], execution=execution
    )
    assert np.isfinite(read(result.layers[0])).all()


def test_the_algorithms_take_a_scheduler(run, cluster, inputs, tmp_path):
    given = {"FINE": inputs.fine, "COARSE": inputs.coarse, "DATES": str(DAYS[2])}
    there = run("unmixingfusion", **given, SCHEDULER=cluster.address, OUTPUT=tmp_path / "there")
    here = run("unmixingfusion", **given, OUTPUT=tmp_path / "here")
    assert np.array_equal(read(there["LAYER"]), read(here["LAYER"]))


def test_a_silent_scheduler_is_named(inputs, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(DependencyError, match=f"{address} does not answer"):
            soft_fusion(inputs, tmp_path, execution=Execution(0, address))


def test_dask_is_needed_only_for_a_scheduler(inputs, tmp_path, monkeypatch):
    for name in ("dask", "distributed"):
        monkeypatch.setitem(sys.modules, name, None)
    assert soft_fusion(inputs, tmp_path, DAYS[:1]).layers
    with pytest.raises(DependencyError, match=r"pip install.*dask"):
        soft_fusion(inputs, tmp_path, execution=Execution(0, "tcp://127.0.0.1:1"))


def remade(job, inputs, folder, **options):
    result = job(inputs, folder, resume=True, **options)
    return [day for day, path in zip(DAYS, result.layers) if path not in result.reused]


@pytest.mark.parametrize("job", JOBS)
def test_resuming_makes_only_what_is_missing_or_changed(job, tmp_path):
    inputs, folder = FusionInputs(*make_site(tmp_path)), tmp_path / "fused"
    assert remade(job, inputs, folder) == DAYS
    assert remade(job, inputs, folder) == []
    paths = [folder / f"fused_{day}.tif" for day in DAYS]
    expected = read(paths[1])
    paths[1].unlink()
    os.truncate(paths[2], paths[2].stat().st_size - 100)
    assert remade(job, inputs, folder) == DAYS[1:3]
    np.testing.assert_allclose(read(paths[1]), expected, atol=1e-6)
    write(inputs.coarse[4], read(inputs.coarse[4]) + 0.01, 360)
    assert remade(job, inputs, folder) == DAYS[4:5]
    assert remade(job, FusionInputs(inputs.fine, inputs.coarse, fine_scale=1.01), folder) == DAYS


def test_resuming_notices_new_settings(inputs, tmp_path):
    soft_fusion(inputs, tmp_path)
    assert remade(soft_fusion, inputs, tmp_path, settings=SoftSettings(exponent=2)) == DAYS


def test_a_killed_run_resumes(qgis_process, inputs, tmp_path):
    dates = f"{DAYS[0]}/{DAYS[-1]}/1"
    given = {"FINE": inputs.fine, "COARSE": inputs.coarse, "DATES": dates, "OUTPUT": tmp_path}
    command = qgis_process.command("changefusion", given)
    with subprocess.Popen(command, env=qgis_process.environment, stdout=subprocess.DEVNULL) as run:
        while run.poll() is None and not list(tmp_path.glob("fused_*")):
            time.sleep(0.005)
        run.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("fused_*")}
    assert 0 < len(kept) < 49
    assert len(qgis_process("changefusion", **given, RESUME="true")["LAYERS"]) == 49
    assert len(list(tmp_path.iterdir())) == 49
    assert all(path.stat().st_mtime_ns == time_made for path, time_made in kept.items())


def test_a_scheduler_that_goes_away_is_named(inputs, tmp_path):
    own = Cluster(tmp_path)
    try:
        own.wait_for(2)
        execution, progress = Execution(0, own.address, 16), Partway(own.stop)
        with pytest.raises(DependencyError, match=f"{own.address} failed.*RESUME"):
            soft_fusion(inputs, tmp_path / "out", DAYS[3:4], execution=execution, progress=progress)
    finally:
        own.stop()
    assert not list((tmp_path / "out").iterdir())
