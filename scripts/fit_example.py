"""Rebuilds the example network, a rubber duck: python scripts/fit_example.py (a few minutes)."""

from pathlib import Path

import gridhop as gh
from gridhop.neural import FitJob

TARGET = Path(__file__).resolve().parents[1] / "core/gridhop/examples/neural.safetensors"


def both_sides(shape: gh.Shape) -> gh.Shape:
    return shape | shape.scale((-1, 1, 1))


def duck() -> gh.Shape:
    """It faces -y, which is Blender's front."""
    body = gh.ellipsoid((0.5, 0.66, 0.4)).translate((0, 0.1, -0.3))
    tail = gh.ellipsoid((0.2, 0.11, 0.3)).rotate(-35, "x").translate((0, 0.68, -0.06))
    head = gh.sphere(0.33).translate((0, -0.26, 0.36))
    wing = gh.ellipsoid((0.1, 0.36, 0.2)).rotate(18, "x").translate((0.46, 0.17, -0.2))
    upper_bill = gh.ellipsoid((0.19, 0.22, 0.055)).rotate(-12, "x").translate((0, -0.6, 0.32))
    lower_bill = gh.ellipsoid((0.15, 0.18, 0.045)).rotate(14, "x").translate((0, -0.55, 0.22))
    eye = gh.sphere(0.055).translate((0.165, -0.49, 0.48))
    trunk = gh.union(body, tail, head, blend=0.14)
    whole = gh.union(trunk, both_sides(wing), upper_bill, lower_bill, both_sides(eye), blend=0.025)
    return gh.difference(whole, gh.box((2, 2, 1)).translate((0, 0, -1.12)), blend=0.08)


def main() -> None:
    mesh = gh.polygonize(duck(), 160)
    job = FitJob(mesh.vertices, mesh.faces, effort=2.5, backend="numpy")
    for _ in job:
        pass
    TARGET.write_bytes(job.network.to_bytes())
    print(f"{TARGET.name}: {job.error}")


if __name__ == "__main__":
    main()
