"""A small picture of a network's solid, for telling one reading of a file from another."""

import numpy as np

from gridhop.neural import probe
from gridhop.neural.graph import Floats
from gridhop.neural.network import Network
from gridhop.steps import Steps

_EYE = np.array([0.55, -0.7, 0.45])
_LIGHT = np.array([0.25, -0.6, 0.76])
_CLAY = np.array([0.86, 0.8, 0.72])
_HOPS = 48  # along a ray, at most
_STEP = 3e8  # multiplications


def picture(network: Network, size: int = 96, turn: Floats | None = None) -> Steps[Floats]:
    """(size, size, 4) colours, the bottom row first, and clear where there is no solid.

    The solid fills the picture. `turn` (3, 3) takes the network's axes to those with z up.
    """
    raw = probe.stepwise(network, int(np.clip(_STEP / network.graph.cost, 64, 8192)))

    def field(points: probe.Array) -> Steps[probe.Array]:
        return network.sign * ((yield from raw(points.astype(np.float32))) - network.level)

    image = np.zeros((size * size, 4), np.float32)
    points = probe.spread(8192, network.domain)
    values = yield from field(points)
    if not (values < 0).any():
        return image.reshape(size, size, 4)
    margin = probe.extent(network.domain) / 12
    low = np.maximum(points[values < 0].min(0) - margin, network.domain[0])
    high = np.minimum(points[values < 0].max(0) + margin, network.domain[1])
    axes = np.eye(3) if turn is None else turn
    eye, light, sky = (v / np.linalg.norm(v) @ axes for v in (_EYE, _LIGHT, np.eye(3)[2]))
    right = np.cross(sky, eye) / np.linalg.norm(np.cross(sky, eye))
    up, middle = np.cross(eye, right), (low + high) / 2
    reach = np.abs((points[values < 0] - middle) @ np.array([right, up]).T).max() + margin / 2
    rows, columns = (np.indices((size, size)).reshape(2, -1, 1) + 0.5) / size * 2 - 1
    origins = middle + reach * (columns * right + rows * up)
    with np.errstate(divide="ignore", invalid="ignore"):
        sides = np.array([(origins - low) / eye, (origins - high) / eye])
    depths, ends = sides.min(0).max(1), sides.max(0).min(1)
    slopes = np.linalg.norm(
        (yield from probe.gradient_steps(field, points[:256], margin))[1], axis=1
    )
    steep, least = max(float(np.quantile(slopes, 0.9)), 1e-12), np.linalg.norm(high - low) / _HOPS
    outside, hit = depths.copy(), np.zeros(size * size, bool)
    rays = np.flatnonzero(depths < ends)
    while len(rays):
        values = yield from field(origins[rays] - depths[rays, None] * eye)
        hit[rays[values < 0]] = True
        rays, values = rays[values >= 0], values[values >= 0]
        outside[rays] = depths[rays]
        depths[rays] += np.maximum(values / steep, least)
        rays = rays[depths[rays] < ends[rays]]
    origins, near, far = origins[hit], outside[hit, None], depths[hit, None]
    capped = (near == far).ravel()  # by the side of the box
    for _ in range(4):
        inside = ((yield from field(origins - (near + far) / 2 * eye)) < 0)[:, None]
        near, far = (
            np.where(inside, near, (near + far) / 2),
            np.where(inside, (near + far) / 2, far),
        )
    normals = (yield from probe.gradient_steps(field, origins - near * eye, reach / size))[1]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
    shade = 0.18 + 0.55 * np.maximum(normals @ light, 0) + 0.3 * np.abs(normals @ eye)
    image[hit, :3] = np.where(capped, 0.35, np.nan_to_num(shade))[:, None] * _CLAY
    image[hit, 3] = 1
    return image.reshape(size, size, 4)
