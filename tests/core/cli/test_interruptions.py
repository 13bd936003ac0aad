"""Whatever ends a run, a final name holds a whole file."""

import os
import re
import signal
import sys
from pathlib import Path

import pytest

from gridhop.batch import workers
from gridhop.writers import WRITERS

resource = pytest.importorskip("resource", reason="needs POSIX signals and limits")


def drafts():
    return list(Path().glob(".gridhop-*"))


@pytest.fixture
def children():
    psutil = pytest.importorskip("psutil")
    return lambda process: psutil.Process(process.pid).children()


def is_gone(process):
    psutil = pytest.importorskip("psutil")
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_during_a_write_leaves_the_earlier_output(start, scene, until, number):
    Path("a.3mf").write_text("earlier")
    process = start("mesh", scene("a.json", resolution=300, backend="numpy"), "-o", "a.3mf")
    until(drafts)
    process.send_signal(number)
    _, err = process.communicate()
    assert Path("a.3mf").read_text() == "earlier"
    if number != signal.SIGKILL:
        assert (process.returncode, err.count("\n"), drafts()) == (128 + number, 1, []), err


@pytest.fixture
def signal_as_a_zip_entry_opens(tmp_path_factory, monkeypatch):
    """In every new process. Stopped just there, zipfile raises an error of its own as it closes."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "sitecustomize.py").write_text(
        "import signal, zipfile\n"
        "zipfile._get_compressor = lambda *_: signal.raise_signal(signal.SIGTERM)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)


@pytest.mark.usefixtures("signal_as_a_zip_entry_opens")
@pytest.mark.parametrize(
    ("jobs", "code", "lines"), [(1, 143, ["stopped"]), (2, 1, ["its worker ended"] * 2)]
)
def test_an_error_caused_by_stopping_is_not_blamed_on_the_input(
    start, scene, listing, jobs, code, lines
):
    inputs = [scene("a.json"), scene("b.json")]
    process = start("mesh", *inputs, "-o", ".", "-f", "3mf", "--jobs", jobs)
    _, err = process.communicate()
    assert re.findall("stopped|its worker ended", err) == lines, err
    assert (process.returncode, err.count("\n"), listing()) == (code, len(lines), inputs), err


def test_an_error_caused_by_stopping_ends_any_command_as_stopped(gridhop, monkeypatch):
    def fail_on_the_way_out():
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            raise ValueError("half built")

    monkeypatch.setattr("gridhop.cli.schema", fail_on_the_way_out)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    run = gridhop("schema")
    assert run.code == 130 and run.err.startswith("stopped") and run.err.count("\n") == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_the_run_and_remove_their_drafts(
    start, scene, until, children, listing, number
):
    inputs = [scene(f"{name}.json", resolution=300, backend="numpy") for name in "abcd"]
    process = start("mesh", *inputs, "-o", ".", "-f", "3mf", "--jobs", 2)
    until(drafts)
    running = children(process)
    process.send_signal(number)
    _, err = process.communicate()
    until(lambda: all(map(is_gone, running)))
    assert len(running) == 2 and "Traceback" not in err
    assert listing() == inputs


@pytest.mark.parametrize("ending", WRITERS)
def test_a_write_that_runs_out_of_room_leaves_the_earlier_output(gridhop, scene, listing, ending):
    Path(f"big{ending}").write_text("earlier")
    inputs = [scene("big.json", resolution=64), scene("small.json", resolution=4)]
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, before[1]))
    try:
        run = gridhop("mesh", *inputs, "-o", ".", "-f", ending)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert run.code == 1 and run.err.startswith(f"error: big.json: cannot write big{ending}")
    assert Path(f"big{ending}").read_text() == "earlier"
    assert listing() == sorted([*inputs, f"big{ending}", f"small{ending}"])


def test_workers_write_the_same_files_and_report_the_same(gridhop, scene, listing):
    Path("old.txt").write_bytes("x² + y² + z² = 1".encode("cp1252"))
    inputs = [scene("a.json"), scene("bad.json", radius=-1), "knot", "old.txt"]
    words = ("mesh", *inputs, "-r", 24, "-f", "3mf", "--backend", "numpy")
    one, two = gridhop(*words, "-o", "one"), gridhop(*words, "-o", "two", "--jobs", 2)
    assert one.code == two.code == 1
    assert sorted(one.err.splitlines()) == sorted(two.err.splitlines())
    assert "Windows-1252" in two.err and len(listing("two")) == 3
    for name in listing("one"):
        assert Path("one", name).read_bytes() == Path("two", name).read_bytes()


def test_a_killed_worker_costs_one_input(start, scene, until, children):
    inputs = [scene(f"{n}.json", resolution=200, backend="numpy") for n in range(5)]
    process = start("mesh", *inputs, "-o", ".", "--jobs", 2)
    until(lambda: children(process))[0].kill()
    out, err = process.communicate()
    assert process.returncode == 1 and out.endswith("4 written, 1 failed\n")
    assert "killed by signal 9" in err and err.count("\n") == 1


def test_workers_share_the_cores_and_the_memory_unless_told(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 8)
    monkeypatch.setattr(workers.memory, "budget", lambda: 16e9)
    monkeypatch.setattr(os, "environ", {"OMP_NUM_THREADS": "5"})
    names = ("GRIDHOP_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "GRIDHOP_MEMORY_GB")
    assert [workers.environment(4)[name] for name in names] == ["2", "2", "5", "4"]
