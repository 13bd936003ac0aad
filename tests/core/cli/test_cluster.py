"""A real Dask cluster of our own, on loopback."""

import json
import socket
from pathlib import Path

import pytest

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None}
# The scheduler always serves a few HTTP routes: keep that to loopback too, with none on it.
QUIET = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
WORKER = f"""
import asyncio, sys, distributed.worker

distributed.worker.get_ip = lambda *_: "127.0.0.1"  # or Dask probes for a route to find it

async def work(address, name):
    async with distributed.Worker(address, name=name, host="127.0.0.1", nthreads=1, **{QUIET}) as w:
        await w.finished()

asyncio.run(work(*sys.argv[1:]))
"""


@pytest.fixture
def cluster():
    with (
        dask.config.set({"distributed.scheduler.http.routes": []}),
        distributed.LocalCluster(n_workers=0, scheduler_kwargs=QUIET, **LOOPBACK) as scheduler,
    ):
        yield scheduler


@pytest.fixture
def add_worker(cluster, start, tmp_path_factory):
    """Each in a folder of its own, where the command's relative paths lead nowhere."""

    def add(name):
        folder = tmp_path_factory.mktemp(name)
        with (folder / "log").open("w") as log:
            address = cluster.scheduler_address
            return start(address, name, launch=("-c", WORKER), cwd=folder, stderr=log)

    return add


def test_a_worker_lost_mid_run_loses_no_input(cluster, add_worker, start, gridhop, scene, until):
    doomed, _ = add_worker("doomed"), add_worker("steady")
    until(lambda: len(cluster.scheduler.workers) == 2)
    (state,) = [each for each in cluster.scheduler.workers.values() if each.name == "doomed"]
    inputs = [scene(f"{n}.json", n + 1, resolution=150, backend="numpy") for n in range(6)]
    words = ("mesh", *inputs, scene("vast.json", cell_size=1e-9), "-f", "ply", "--json")
    process = start(*words, "-o", "far", "--scheduler", cluster.scheduler_address)
    until(lambda: state.processing)
    doomed.kill()
    out, err = process.communicate()
    statuses = sorted(json.loads(line)["status"] for line in out.splitlines())
    assert (process.returncode, statuses) == (1, ["failed"] + ["ok"] * 6)
    assert err.startswith("error: vast.json: cell_size") and err.count("\n") == 1
    assert len(cluster.scheduler.workers) == 1
    gridhop(*words, "-o", "near")
    for file in Path("near").iterdir():
        assert Path("far", file.name).read_bytes() == file.read_bytes()


def test_a_lost_scheduler_fails_each_input_in_a_line(cluster, start, scene, until, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "2s")
    inputs = [scene(f"{n}.json") for n in range(4)]
    process = start("mesh", *inputs, "-o", "out", "--scheduler", cluster.scheduler_address)
    until(lambda: len(cluster.scheduler.tasks) == 2)
    cluster.close()
    _, err = process.communicate(timeout=60)
    waiting, *lines = err.splitlines()
    assert process.returncode == 1 and "no workers yet" in waiting
    assert len(lines) == 4 and all(line.endswith("was lost") for line in lines), err


def test_a_scheduler_that_is_not_there_is_refused(gridhop):
    with socket.socket() as held, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        held.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        run = gridhop("mesh", "knot", "-o", "a.stl", "--scheduler", address)
    assert run.code == 2 and f"cannot reach a Dask scheduler at {address}" in run.err
    assert "needs an address" in gridhop("mesh", "knot", "-o", "a.stl", "--scheduler", "").err
