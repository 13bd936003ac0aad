"""Machines as people have them: containers, broken or read-only installs, and faulty drivers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gridhop as gh
from gridhop import memory
from gridhop.backends import numba_state
from solid import assert_solid

V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"


@pytest.mark.parametrize(
    ("groups", "files", "limits"),
    [
        ("0::/", {f"{V2}/memory.max": "2000\n"}, [2000]),
        ("0::/job/step", {f"{V2}/job/step/memory.max": "max", f"{V2}/job/memory.max": "7"}, [7]),
        ("5:cpu:/a\n4:blkio,memory:/docker/a:b", {f"{V1}/memory.limit_in_bytes": "9"}, [9]),
        ("0::/user.slice", {}, []),
    ],
    ids=["docker", "slurm", "version 1", "none"],
)
def test_a_containers_limit_is_found(tmp_path, groups, files, limits):
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(memory.container_limits(tmp_path)) == limits


def test_the_limit_is_half_of_the_machine_or_of_its_container(monkeypatch):
    if not (table := Path("/proc/meminfo")).exists():  # which Wine shows as well
        pytest.skip("nothing independent tells this machine's memory")
    monkeypatch.delenv(memory.VARIABLE, raising=False)
    installed = int(table.read_text().split()[1]) * 1024
    for limits in ([], [3e9, 1e8]):
        monkeypatch.setattr(memory, "container_limits", lambda _, limits=limits: limits)
        memory._capacity.cache_clear()
        assert memory.budget() == pytest.approx(min([installed, *limits]) / 2, rel=0.01)
    memory._capacity.cache_clear()


def test_a_refusal_names_the_subject_the_need_and_the_limit(monkeypatch):
    monkeypatch.setenv(memory.VARIABLE, "0.5")
    memory.check(5e8, "the scan", "crop it")
    with pytest.raises(gh.GridhopError, match=r"the scan would need 2 GB.* 0\.5 GB; crop it"):
        memory.check(2e9, "the scan", "crop it")
    for text in ("nan", "-1", "4 GB"):
        monkeypatch.setenv(memory.VARIABLE, text)
        with pytest.raises(gh.GridhopError, match="must be a number above 0"):
            memory.budget()


def python(code, folder, **variables):
    path = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": path} | {k: str(v) for k, v in variables.items()}
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


WANTING_NUMBA = """import gridhop as gh, gridhop.backends as backends
backends._WORTH_IMPORTING = backends._WORTH_COMPILING = 0
{}
for _ in range(2): print(gh.polygonize(gh.sphere(), 16).stats.backend)
try: gh.polygonize(gh.sphere(), 16, backend="numba")
except Exception as error: print(type(error).__name__)
"""


@pytest.mark.parametrize("fault", ["ImportError", "OSError", "AttributeError"])
def test_auto_does_without_a_numba_that_cannot_be_imported(tmp_path, fault):
    (tmp_path / "numba.py").write_text(f"raise {fault}('made for another Python')")
    out, err = python(WANTING_NUMBA.format(""), tmp_path)
    assert out == ["numpy", "numpy", "GridhopError"]
    assert err.count("made for another Python") == 1


def test_auto_does_without_a_numba_that_cannot_compile(tmp_path):
    pytest.importorskip("numba")
    fault = "import numba; numba.core.dispatcher.Dispatcher.compile = lambda *_: 1 / 0"
    out, err = python(WANTING_NUMBA.format(fault), tmp_path)
    assert out == ["numpy", "numpy", "ZeroDivisionError"]
    assert err.count("Numba does not work here") == 1


def test_the_cache_is_found_in_the_users_folder_and_its_faults_are_no_errors(tmp_path):
    pytest.importorskip("numba")
    if sys.platform != "linux":
        pytest.skip("moves the user's folder by XDG_CACHE_HOME")
    copy = tmp_path / "gridhop"
    shutil.copytree(Path(gh.__file__).parent, copy, ignore=shutil.ignore_patterns("*.nb?"))
    kernels = copy / "backends/compiled"
    shutil.rmtree(kernels / "__pycache__", ignore_errors=True)
    (kernels / "__pycache__").touch()  # no folder can be made there, even by root
    (kernels / "__init__.py").write_text("from .jit import kernel\n@kernel\ndef seven(): return 7")
    code = """from gridhop.backends import numba_state
print(numba_state.is_cached())
from gridhop.backends.compiled import seven
print(seven(), len(seven.stats.cache_hits))"""

    def run(home):
        return python(code, tmp_path, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR="")

    assert run(tmp_path / "home") == (["False", "7", "0"], "")
    assert run(tmp_path / "home") == (["True", "7", "1"], "")
    next((tmp_path / "home").rglob("*.nbi")).write_bytes(b"cut short")
    out, err = run(tmp_path / "home")
    assert out[1] == "7" and "cache is damaged" in err
    assert run(kernels / "__pycache__") == (["False", "7", "0"], "")


def test_an_error_that_is_not_numbas_is_not_retried(monkeypatch):
    monkeypatch.setattr(numba_state, "is_loaded", lambda: True)

    def start():
        yield 0.0
        raise KeyError

    steps = numba_state.with_fallback("auto", start)
    next(steps)
    with pytest.raises(KeyError):
        next(steps)


def test_a_device_is_trusted_only_while_it_agrees_with_the_cpu(monkeypatch):
    torch = pytest.importorskip("torch")
    from gridhop.backends import tensors

    monkeypatch.setattr(tensors, "_TRUSTED", ())
    sound = gh.union(gh.example("neural"), gh.box(0.3), gh.formula("floor(4x)^2+y^2+z^2<0.1"))
    assert_solid(gh.polygonize(sound, 24, backend="torch", device="cpu"))
    monkeypatch.setattr(torch, "minimum", torch.maximum)
    with pytest.raises(gh.GridhopError, match="device 'cpu' gives other values than the CPU"):
        gh.polygonize(gh.box() | gh.torus(), 24, backend="torch", device="cpu")
