import subprocess
import sys

import numpy as np
import pytest

import gridhop as gh
from solid import assert_same, assert_solid

MODEL = gh.union(gh.box(), gh.torus().rotate(40, "x"), gh.prism(0.2, 2), blend=0.1) - gh.sphere(0.2)


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    return done.stdout.strip() + done.stderr


def test_a_small_job_imports_nothing_optional():
    code = """import sys, gridhop as gh
print(gh.polygonize(gh.example("knot"), 128).stats.backend)
print(*{"numba", "torch", "bpy", "scipy", "trimesh"} & set(sys.modules))"""
    assert python(code) == "numpy"


@pytest.mark.parametrize(
    ("name", "hint"), [("numba", "gridhop[fast]"), ("torch", "gridhop[torch]")]
)
def test_a_missing_backend_is_a_clear_error(name, hint):
    code = f"""import sys, gridhop as gh
sys.modules["{name}"] = None
try: gh.polygonize(gh.sphere(), backend="{name}")
except gh.GridhopError as error: print(error)"""
    assert hint in python(code)


def test_auto_takes_numba_for_a_big_job_from_the_disk_cache():
    pytest.importorskip("numba")
    gh.polygonize(MODEL, 16, backend="numba")
    code = """import gridhop as gh
print(gh.polygonize(gh.example("sierpinski"), 1024).stats.backend)
from gridhop.backends.compiled.interpreter import interpret
print(len(interpret.stats.cache_misses))"""
    assert python(code).split() == ["numba", "0"]


def test_editing_a_scene_compiles_nothing():
    pytest.importorskip("numba")
    from numba.core import event

    for options in ({"style": "sharp"}, {"method": "rays"}, {}):
        gh.polygonize(gh.sphere(), 16, backend="numba", **options)
    with event.install_recorder("numba:compile") as recorder:
        for shape in (MODEL, MODEL.modify(gh.twist()), gh.example("knot")):
            for style in ("triangles", "quads", "sharp"):
                gh.polygonize(shape, 40, backend="numba", style=style, normals=True)
    assert not recorder.buffer


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def test_a_missing_device_is_a_clear_error(torch):
    with pytest.raises(gh.GridhopError, match="cannot use the device 'cuda:99'"):
        gh.polygonize(MODEL, backend="torch", device="cuda:99")


def test_no_tensor_strays_from_the_device_and_none_moves_within_a_batch(torch):
    calls = []

    class Watch(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            if isinstance(result, torch.Tensor):
                assert result.device.type == "cpu", function
                calls.append(
                    {"to": "U", "cpu": "D", "minimum": "c", "addmm": "c"}.get(function.__name__, "")
                )
            return result

    shape = gh.union(gh.example("neural"), MODEL.scale(0.3), blend=0.05)
    # Any tensor that is made without naming the device lands on "meta".
    with torch.device("meta"), Watch():
        assert_solid(gh.polygonize(shape, 32, backend="torch", device="cpu"))
    batches = "".join(calls).split("D")
    assert any("c" in batch for batch in batches) and not any("cU" in batch for batch in batches)


def test_the_batch_halves_when_memory_runs_out(torch):
    class Hungry(torch.nn.Module):
        limit, refused = 10**9, 0

        def forward(self, points):
            if len(points) > self.limit:
                self.refused += 1
                raise torch.OutOfMemoryError("CUDA out of memory")
            return points.norm(dim=1, keepdim=True) - 0.5

    module = Hungry()
    shape, options = gh.from_function(module), {"bounds": [(-1,) * 3, (1,) * 3], "backend": "torch"}
    roomy = gh.polygonize(shape, 64, **options)
    module.limit = 1500
    assert_same(gh.polygonize(shape, 64, **options), roomy)
    assert module.refused
    module.limit = 0
    with pytest.raises(gh.GridhopError, match="too little free memory"):
        gh.polygonize(shape, 64, **options)


def test_a_torch_module_is_a_shape_on_numpy_too(torch):
    plane = torch.nn.Linear(3, 1)
    plane.load_state_dict({"weight": torch.tensor([[0.0, 0, 1]]), "bias": torch.tensor([-0.25])})
    mesh = gh.polygonize(
        gh.from_function(plane), 16, bounds=[np.zeros(3), np.ones(3)], backend="numpy"
    )
    assert assert_solid(mesh).volume == pytest.approx(0.25, rel=0.01)
