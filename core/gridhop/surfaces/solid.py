"""A mesh as a signed distance. All within is in unit coordinates: centred, and within ±1."""

from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridhop import memory
from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.steps import Steps
from gridhop.surfaces import nearest
from gridhop.surfaces.crossings import Columns
from gridhop.surfaces.data import MeshData
from gridhop.surfaces.exposed import SKIN, exposed
from gridhop.surfaces.mending import Mended, mend, one_sided, right_side_out
from gridhop.surfaces.triangles import area_vectors, corners_of, cross, dot, shortened
from gridhop.surfaces.winding import Counter, Winding, winding_of

HOLE_SLOPE = 1.6  # the steepest that the field gets across a hole
NUDGE = np.array([[0.61], [0.47], [0.37]], np.float32) * np.float32(SKIN)
_ACROSS = 2.5  # times the distance to the rim: turns a winding number into about a distance
_LONGEST_EDGE, _MOST_PIECES = 0.06, 20_000  # a long sliver would be near to everything
_BYTES_PER_FACE, _BYTES_KEPT = 650, 250  # at the peak of preparing, and after it
_BARE = 0.02  # a larger share of the area that encloses nothing is worth a warning
_SHEET = (
    "the mesh is a sheet that encloses nothing, so it needs a thickness; set its thickness "
    "(from_mesh(..., thickness=...), or --thicken)"
)


class Searches(NamedTuple):
    """The two that take the time. A backend may have faster ones."""

    squared: Callable[[nearest.Tree, Array, float], Array] = nearest.Tree.squared
    crossings: Counter = Columns.__call__


NUMPY = Searches()


class Solid(NamedTuple):
    tree: nearest.Tree  # of the surface
    sources: Array  # the face that each of its triangles came from
    winding: Winding | None = None  # None for a sheet, which has no inside
    rim: nearest.Tree | None = None  # of the holes
    buried: bool = False
    caveat: str = ""

    def distance(self, points: Array, searches: Searches = NUMPY) -> Array:
        """At (3, n) float32 points."""
        gaps = np.sqrt(searches.squared(self.tree, points, np.inf))
        if self.winding is None:
            return np.asarray(gaps)
        points = points.clip(-1e6, 1e6)
        winding = abs(self.winding(points, searches.crossings))
        if self.buried:  # a point on faces that touch may count as outside both parts
            again = np.flatnonzero((winding <= 0.5) & (gaps > 2 * SKIN))
            winding[again] = abs(self.winding(points[:, again] + NUDGE, searches.crossings))
        if self.rim:  # across a hole there is no face, yet the field must pass 0
            shares = _ACROSS * abs(winding - 0.5)
            near = np.flatnonzero(shares < 1)
            to_rim = np.sqrt(searches.squared(self.rim, points[:, near], np.inf))
            gaps[near] = np.minimum(gaps[near], shares[near] * np.maximum(to_rim, gaps[near]))
        return np.where(winding > 0.5, -gaps, gaps)

    def colors(self, mesh: MeshData, points: Array) -> Array:
        """(n, 3): those of the closest points."""
        assert mesh.colors is not None
        closest, pieces = self.tree.closest(points)
        faces = self.sources[pieces]
        corners = (mesh.vertices[mesh.faces[faces]] - mesh.centre) / mesh.radius
        a, b, c = corners.transpose(1, 2, 0) - closest
        normal = cross(b - a, c - a)
        weights = np.array([dot(cross(p, q), normal) for p, q in ((b, c), (c, a), (a, b))])
        weights = weights.clip(1e-60)
        colors = mesh.colors[faces if mesh.colors.ndim == 3 else mesh.faces[faces]]
        return np.asarray(np.einsum("cn,ncx->nx", weights / weights.sum(axis=0), colors))


_kept: OrderedDict[tuple[str, bool], tuple[Solid, int]] = OrderedDict()


def prepare(mesh: MeshData, sheet: bool = False) -> Steps[Solid]:
    """As a `sheet`, the distance has no sign and every face counts.

    The result lasts as long as the mesh, and a while longer for the sake of an equal one.
    """
    if sheet in mesh.prepared:
        solid: Solid = mesh.prepared[sheet]
        return solid
    key = mesh.digest, sheet
    held = _kept.pop(key, None)
    if held is None:
        count = len(mesh.faces)
        memory.check(count * _BYTES_PER_FACE, f"a mesh of {count:,} triangles", "decimate it")
        held = (yield from _prepare(mesh, sheet)), (count + _MOST_PIECES) * _BYTES_KEPT
    _kept[key], mesh.prepared[sheet] = held, held[0]
    allowed = min(memory.budget() / 8, 5e8)
    while len(_kept) > 1 and sum(size for _, size in list(_kept.values())) > allowed:
        _kept.popitem(last=False)
    return held[0]


def unit_points(mesh: MeshData) -> Array:
    return np.ascontiguousarray(((mesh.vertices - mesh.centre) / mesh.radius).T, np.float32)


def _prepare(mesh: MeshData, sheet: bool) -> Steps[Solid]:
    points, faces = unit_points(mesh), np.ascontiguousarray(mesh.faces.T)
    if sheet:
        pieces, sources = yield from _pieces(points, faces)
        return Solid((yield from nearest.build(pieces)), sources)
    mended = yield from mend(points, faces)
    solid = yield from _enclosed(points, mended)
    if solid is None:
        single = one_sided(points, mended.faces)
        if not np.array_equal(single, mended.faces):
            solid = yield from _enclosed(points, (yield from mend(points, single)))
    if solid is None:
        raise GridhopError(_SHEET)
    return solid


def _pieces(points: Array, faces: Array) -> Steps[tuple[Array, Array]]:
    triangles = corners_of(points, faces)
    proper = np.flatnonzero(area_vectors(triangles).any(axis=0))
    if not len(proper):
        raise GridhopError("the mesh's faces have no area")
    yield None
    pieces, sources = shortened(triangles.take(proper, axis=2), _LONGEST_EDGE, _MOST_PIECES)
    return pieces, proper[sources]


def _enclosed(points: Array, mesh: Mended, turned: bool = False) -> Steps[Solid | None]:
    pieces, sources = yield from _pieces(points, mesh.faces)
    winding = yield from winding_of(points, mesh)
    surface = yield from exposed(pieces, winding)
    if surface.clash and not turned:
        tested, negative = surface.clash
        faces = right_side_out(points, mesh.faces, sources[tested], negative)
        if not np.array_equal(faces, mesh.faces):
            return (yield from _enclosed(points, (yield from mend(points, faces)), True))
    if surface.firm < 0.05 or not len(surface.sources):
        return None
    tree = yield from nearest.build(surface.triangles)
    rim = None
    if winding.caps:
        rim = yield from nearest.build(corners_of(points, mesh.rim[[0, 1, 1]]))
    caveat = (
        f"{surface.bare:.0%} of the mesh is a sheet that encloses nothing, and is left out; make "
        "that part a shape of its own, and give it a thickness"
    )
    sources = sources[surface.sources]
    return Solid(tree, sources, winding, rim, surface.buried, caveat * (surface.bare > _BARE))
