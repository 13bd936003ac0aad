"""The decimator outside Blender: manifold3d."""

from importlib import import_module
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.reduction.patches import Request
from gridhop.reduction.search import Decimator
from gridhop.reduction.soundness import ends_of, position_keys

_PATCH = 128_000  # faces: no interface waits on it, and each rim costs faces and a later pass
_WORTH = 0.1  # its later passes save fewer faces than they are expected to
_BOLDNESS = 1.5  # its tolerance is reached at few places, so it is given a wider one


def decimator() -> Decimator:
    """Raises an error that says what to install, if need be."""
    _library()
    return Decimator(_decimate, _PATCH, _WORTH)


def _library() -> Any:
    try:
        manifold3d = import_module("manifold3d")
    except ImportError as error:
        raise GridhopError(
            "reducing a mesh outside Blender needs manifold3d: pip install 'gridhop[reduce]'"
        ) from error
    if hasattr(manifold3d.Manifold, "set_tolerance"):  # before 4.0, errors pile up without bound
        raise GridhopError("reducing needs manifold3d 4 or later: pip install -U manifold3d")
    return manifold3d


def _decimate(request: Request) -> tuple[Array, Array]:
    manifold3d, distance = _library(), _BOLDNESS * request.distance
    # It takes only closed surfaces, so a cone closes the rim. It has no lock for a vertex, but it
    # leaves a spike alone: so each locked vertex is drawn out into one, and put back afterwards.
    vertices = np.vstack([request.vertices, request.vertices[:1]]).astype(float)
    locked = np.append(np.flatnonzero(request.locked), len(request.vertices))
    homes = vertices[locked]
    reach = 100 * max(distance, float(np.ptp(vertices, axis=0).max()) / 30)
    vertices[locked] = spikes = homes + np.random.default_rng(0).normal(0, reach, homes.shape)
    cone = np.column_stack([request.rim[:, ::-1], np.full(len(request.rim), locked[-1])])
    faces = np.vstack([request.faces, cone]).astype(np.uint64)
    in_cone = (np.arange(len(faces)) >= len(request.faces)).astype(np.uint64)
    solid = manifold3d.Manifold(manifold3d.Mesh64(vertices, faces, face_id=in_cone))
    result = solid.simplify(distance).to_mesh64()
    vertices, faces = np.array(result.vert_properties), np.array(result.tri_verts, np.int32)
    order = np.argsort(spikes[:, 0])
    back = np.isin(vertices[:, 0], spikes[:, 0])
    vertices[back] = homes[order[np.searchsorted(spikes[order, 0], vertices[back, 0])]]
    faces = faces[np.asarray(result.face_id) == 0]
    vertices = vertices.astype(np.float32)
    return _parted(request, vertices, faces) or (request.vertices, request.faces)


def _parted(request: Request, vertices: Array, faces: Array) -> tuple[Array, Array] | None:
    """Where a neck was cut, vertices are left at one point: draw each toward its own neighbours.

    The rim must not move. Where it touches itself, its copies are one vertex again afterwards.
    """
    used = np.unique(faces)
    keys, rim = position_keys(vertices[used]), position_keys(request.vertices[request.rim[:, 0]])
    distinct, place, copies = np.unique(keys, return_inverse=True, return_counts=True)
    rim.sort()
    passes = np.searchsorted(rim, distinct, "right") - np.searchsorted(rim, distinct)
    if ((passes > 0) & (copies > passes)).any():
        return None
    doubled = used[((copies > 1) & (passes == 0))[place]]
    if len(doubled):
        starts, ends = ends_of(faces)
        ways = (vertices[ends] - vertices[starts]).T
        pulls = np.column_stack([np.bincount(starts, way, len(vertices)) for way in ways])[doubled]
        lengths = np.linalg.norm(pulls, axis=1, keepdims=True) + 1e-30
        vertices[doubled] += pulls * np.minimum(request.distance / 20 / lengths, 0.02)
    return vertices, faces
