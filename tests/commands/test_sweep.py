import signal
import subprocess
import sys

import psutil
import pytest
from helpers import QUICK, command, count, wait_for

import pipeledger as pl


@pytest.fixture
def base(village):
    return pl.plan(village, name="base", **QUICK)


def test_a_grid_replans_each_future(village, base):
    result = pl.sweep(
        village,
        run=base,
        set={"sweep": {"growth": [0.0, 0.015, 0.03], "ageing": [1], "interest": [0.06, 0.1]}},
    )
    futures = result.futures
    assert len(futures) == 6
    assert list(futures.first_failure.isna()) == [True] * 4 + [False] * 2
    assert futures.capital[2] == pytest.approx(base.capital)
    assert futures.replanned_feasible.all()
    assert result.failing.chance.iloc[-1] == pytest.approx(1 / 3)
    assert result.frequencies.frequency.between(0, 1).all()
    assert (result.frequencies.first_year <= result.frequencies.last_year).all()


def test_bursts_are_drawn_around_their_expectation_on_any_number_of_cores(
    village, base, monkeypatch
):
    alone = pl.sweep(village, run=base, samples=60, fixed=True, seed=4)
    assert alone.futures.bursts.nunique() > 5
    assert alone.futures.bursts.mean() == pytest.approx(base.years.expected_bursts.sum(), rel=0.1)
    assert (alone.futures.outage_hours > 0).all()
    assert alone.percentiles.total.is_monotonic_increasing
    monkeypatch.setenv("PIPELEDGER_CORES", "2")
    assert pl.sweep(village, run=base, samples=60, fixed=True, seed=4).futures.equals(alone.futures)


@pytest.mark.long
def test_a_lost_local_worker_loses_nothing(village, base, monkeypatch):
    monkeypatch.setenv("PIPELEDGER_CORES", "2")
    monkeypatch.setattr("pipeledger.engine.runtime.future_pool._SECONDS_ALONE", 0)
    killed = []

    def lose_a_worker(_run, stage, done, _total):
        if stage == "Trying futures" and done and not killed:
            killed.append(
                next(
                    p for p in psutil.Process().children() if "LokyProcess" in " ".join(p.cmdline())
                )
            )
            killed[0].kill()

    result = pl.sweep(village, run=base, samples=200, fixed=True, progress=lose_a_worker)
    assert killed
    assert list(result.futures.future) == list(range(200))


@pytest.mark.long
def test_a_killed_sweep_resumes(village, base):
    process = subprocess.Popen(
        command("sweep", village, "--run", "base", "--fixed", "--samples", 500, "--name", "s")
    )
    wait_for(lambda: count("futures"))
    process.kill()
    process.wait()
    assert count("futures") < 500
    assert pl.runs().status.iloc[-1] == "interrupted"
    resumed = pl.sweep(village, run="base", samples=500, fixed=True, name="s")
    assert list(resumed.futures.future) == list(range(500))
    assert resumed.futures.head(20).equals(
        pl.sweep(village, run="base", samples=20, fixed=True).futures
    )
    assert pl.verify().ok


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, away from the study's files."""
    distributed = pytest.importorskip("distributed")
    (folder := tmp_path / "cluster").mkdir()
    dask = [sys.executable, "-m", "dask"]
    place = [
        "--scheduler-file",
        "scheduler.json",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    quiet = {"cwd": folder, "stderr": subprocess.DEVNULL}
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *place], **quiet)]
    try:
        processes += [
            subprocess.Popen([*dask, "worker", "--nthreads", "1", "--no-nanny", *place], **quiet)
            for _ in range(2)
        ]
        with distributed.Client(
            scheduler_file=str(folder / "scheduler.json"), timeout=60
        ) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_results(village, base, cluster):
    address, worker = cluster

    def lose_a_worker(_run, stage, done, _total):
        if stage == "Trying futures" and done >= 4:
            worker.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))

    remote = pl.sweep(village, run=base, samples=16, scheduler=address, progress=lose_a_worker)
    local = pl.sweep(village, run=base, samples=16)
    assert worker.poll() is not None
    assert remote.futures.equals(local.futures)
    assert remote.frequencies.equals(local.frequencies)

    asked = {"reliability": 0.9, "adaptive": True, "effort": 0, "set": {"horizon.years": 12}}
    there = pl.plan(village, scheduler=address, **asked)
    here = pl.plan(village, **asked)
    assert len(there.triggers)
    assert there.triggers.equals(here.triggers)
    assert there.safety == here.safety
