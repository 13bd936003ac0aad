"""Fewer triangles for the same solid, outside Blender.

manifold3d collapses the edges. Its tolerance is local, so it may eat a thin fin whole; libigl
therefore measures each result against the original, and the places that strayed are pinned.
"""

import warnings
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError, GridhopWarning
from gridhop.mesh import Mesh
from gridhop.shapes.declare import Declared, param, span
from gridhop.srgb import srgb

_MARGIN = 0.9  # of the tolerance, at the samples; the rest is for the surface between them
_ROUNDS = 12
_PATIENT = 3  # rounds of pinning alone, before less is asked everywhere
_SHADES = 12  # of each colour channel: a line where one ends is kept, as a crease is
_NEAR_ENOUGH = 0.95  # of a face budget


class Target(Declared):
    """How far to reduce. Where the two conflict, the face budget wins."""

    tolerance: float | None = span("The farthest that the surface may move", default=None)
    faces: int | None = param("count", "The most faces to keep", default=None, minimum=4)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tolerance is None and self.faces is None:
            raise GridhopError("reduce: give a tolerance, a number of faces, or both")

    @property
    def label(self) -> str:
        return "reduce"


def reduce_mesh(mesh: Mesh, tolerance: float | None = None, faces: int | None = None) -> Mesh:
    """A solid of triangles within `tolerance` of `mesh`, or with at most `faces` of them."""
    result = reduced(mesh, Target(tolerance, faces))
    for doubt in doubts_of(mesh, result):
        warnings.warn(doubt, GridhopWarning, stacklevel=3)
    return result


def doubts_of(mesh: Mesh, result: Mesh) -> list[str]:
    """A face budget bounds no distance, so say when a reduction has cost much of the shape."""
    before, after = (_volume(each.vertices, each.triangles()) for each in (mesh, result))
    if abs(after - before) <= 0.1 * abs(before):
        return []
    return [f"reducing changed the volume from {before:.3g} to {after:.3g}; keep more faces"]


def _volume(vertices: Array, triangles: Array) -> float:
    a, b, c = np.subtract(vertices, vertices[:1], dtype=float)[triangles.T]
    return float(np.sum(a * np.cross(b, c)) / 6)


def reduced(mesh: Mesh, target: Target) -> Mesh:
    libraries()
    budget = target.faces or len(mesh.faces)
    if not len(mesh.faces) or (len(mesh.faces) <= budget and not target.tolerance):
        return mesh
    reducer = _Reducer(mesh)
    found = reducer.within(target.tolerance) if target.tolerance else reducer.original
    if target.faces and len(found.faces) > budget:
        found = reducer.to(budget)
    if len(found.faces) >= len(reducer.original.faces):
        return mesh
    colors, normals = reducer.original.carry(found.vertices, mesh.colors, mesh.normals)
    if normals is not None:
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        normals = np.where(
            lengths > 0, normals / np.maximum(lengths, 1e-30), np.eye(3, dtype="f4")[2]
        )
    vertices, triangles = found.vertices.astype(np.float32), found.faces.astype(np.int32)
    return replace(mesh, vertices=vertices, faces=triangles, colors=colors, normals=normals)


def libraries() -> tuple[Any, Any]:
    try:
        manifold3d, igl = import_module("manifold3d"), import_module("igl")
    except ImportError as error:
        raise GridhopError(
            f"reducing a mesh outside Blender needs {error.name}: pip install 'gridhop[reduce]'"
        ) from error
    if hasattr(manifold3d.Manifold, "set_tolerance"):  # before 4.0, errors pile up without bound
        raise GridhopError("reducing needs manifold3d 4 or later: pip install -U manifold3d")
    return manifold3d, igl


class _Nearest(NamedTuple):
    gaps: Array
    faces: Array
    points: Array


class _Surface:
    def __init__(self, vertices: Array, faces: Array) -> None:
        self.vertices = np.array(vertices, np.float64, order="C")
        self.faces = np.array(faces, np.int64, order="C")
        self.cuts = np.empty((0, 3))  # where simplifying broke a neck or closed a hole
        self._tree: Any = None

    def nearest(self, points: Array) -> _Nearest:
        if self._tree is None:
            self._tree = libraries()[1].AABB()
            self._tree.init(self.vertices, self.faces)
        squared, faces, spots = self._tree.squared_distance(self.vertices, self.faces, points)
        return _Nearest(np.sqrt(squared), faces, spots)

    def parts(self) -> int:
        return int(libraries()[1].facet_components(self.faces)[0])

    def areas(self) -> Array:
        a, b, c = self.vertices[self.faces.T]
        return np.asarray(np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2)

    def beyond(self, other: "_Surface", limit: float, area: float) -> tuple[Array, Array]:
        """Our faces that get farther than `limit` from `other`, and its faces nearest to there.

        A sample is taken for each `area`, and then many more on the faces that came close.
        """
        ahead = np.roll(self.faces, 1, axis=1)
        owners, sides = np.nonzero(self.faces < ahead)  # each edge once
        middles = (
            self.vertices[self.faces[owners, sides]] + self.vertices[ahead[owners, sides]]
        ) / 2
        holders = np.zeros(len(self.vertices), int)
        holders[self.faces.T] = np.arange(len(self.faces))
        counts = np.rint(self.areas() / area).astype(int)
        spread, points = self._scatter(counts)
        owners = np.concatenate([holders, owners, spread])
        gaps, faces, _ = other.nearest(np.vstack([self.vertices, middles, points]))
        close = np.zeros(len(self.faces), bool)
        close[owners[(gaps > limit / 2) & (gaps <= limit)]] = True
        spread, points = self._scatter(close * (8 * counts + 32))
        more = other.nearest(points)
        far = np.concatenate([gaps, more.gaps]) > limit
        return np.concatenate([owners, spread])[far], np.concatenate([faces, more.faces])[far]

    def _scatter(self, counts: Array) -> tuple[Array, Array]:
        """So many points on each face, leaning toward its edges, where the gaps are widest."""
        owners = np.repeat(np.arange(len(self.faces)), counts)
        shares = np.random.default_rng(0).dirichlet((0.6, 0.6, 0.6), len(owners))
        return owners, np.einsum("nc,ncx->nx", shares, self.vertices[self.faces[owners]])

    def carry(self, points: Array, *tables: Array | None) -> list[Array | None]:
        """Tables with a row for each vertex, read where the surface is nearest to each point."""
        _, faces, spots = self.nearest(points)
        corners = self.faces[faces]
        spokes = self.vertices[corners] - spots[:, None]
        shares = np.linalg.norm(np.cross(spokes[:, [1, 2, 0]], spokes[:, [2, 0, 1]]), axis=2)
        shares += ~shares.any(axis=1, keepdims=True)
        shares /= shares.sum(axis=1, keepdims=True)
        return [
            None if rows is None else np.einsum("nc,ncx->nx", shares, rows[corners]).astype("f4")
            for rows in tables
        ]


class _Reducer:
    def __init__(self, mesh: Mesh) -> None:
        self.original = original = _Surface(mesh.vertices, mesh.triangles())
        self.edge = float(np.sqrt(2 * original.areas().mean()))
        self.pinned = np.zeros(len(original.vertices), bool)
        self.random = np.random.default_rng(0)
        self.shades = np.zeros(len(original.faces), np.int64)
        self.from_seam = np.full(len(original.faces), np.inf)
        if mesh.colors is not None:
            self._read_colors(srgb(mesh.colors)[original.faces] * _SHADES)

    def _read_colors(self, corners: Array) -> None:
        self.shades = np.rint(corners.mean(axis=1)).astype(int) @ (_SHADES + 1) ** np.arange(3)
        if (seams := np.ptp(corners, axis=1).max(axis=1) > 1).any():
            seam = _Surface(self.original.vertices, self.original.faces[seams])
            self.from_seam = seam.nearest(
                self.original.vertices[self.original.faces].mean(axis=1)
            ).gaps
            self.shades[seams] = (_SHADES + 1) ** 3

    def within(self, tolerance: float) -> _Surface:
        original, asked = self.original, tolerance
        for attempt in range(2 * _ROUNDS):
            found = self._collapse(asked)
            if found is None:
                asked = min(asked, float(np.ptp(original.vertices, axis=0).max())) / 2
                continue
            strayed = self._strayed(found, _MARGIN * tolerance)
            # A cut neck is within the tolerance, but worth more tries, most if a part fell off.
            broke = attempt < _ROUNDS // 2 and found.parts() > original.parts()
            if attempt < _PATIENT or broke:
                strayed[original.nearest(found.cuts).faces] = True
            if broke:
                strayed |= self.pinned[original.faces].any(axis=1)
            asked *= 1 if attempt < _PATIENT else 0.75
            if not (strayed.any() or broke):
                return found
            self.pinned[original.faces[strayed]] = True
        raise GridhopError(f"reduce: no solid within {tolerance:g} was found; give a face budget")

    def _strayed(self, found: _Surface, limit: float) -> Array:
        """Which of the original's faces are far from `found`, or nearest to a far part of it."""
        original = self.original
        strayed = np.zeros(len(original.faces), bool)
        strayed[original.beyond(found, limit, self.edge**2)[0]] = True
        strayed[found.beyond(original, limit, self.edge**2)[1]] = True
        return strayed

    def to(self, budget: int) -> _Surface:
        """Search for the tolerance. The count falls about as its inverse, but not steadily."""
        low, high, asked = 0.0, np.inf, self.edge * len(self.original.faces) / budget / 50
        self.pinned[:] = False
        best, fewest = None, len(self.original.faces)
        for _ in range(2 * _ROUNDS):
            found = self._collapse(asked)
            count = 0 if found is None else len(found.faces)
            fewest = min(fewest, count or fewest)
            if 0 < count <= budget and (best is None or count > len(best.faces)):
                best = found
            low, high = (asked, high) if count > budget else (low, asked)
            if _NEAR_ENOUGH * budget <= count <= budget or high < max(1.01 * low, self.edge / 1000):
                break
            asked *= np.clip((count / budget / 0.975) ** 1.2, 1 / 8, 8)
            if not low < asked < high:
                asked = np.sqrt(low * high)
        if best is None:
            raise GridhopError(
                f"reduce: no solid with {budget:,} faces or fewer was found; allow {fewest:,}"
            )
        return best

    def _collapse(self, tolerance: float) -> _Surface | None:
        """One simplification, or None if it leaves no solid."""
        manifold3d, original = libraries()[0], self.original
        # manifold3d holds the lines between labels in place. A band along each colour seam stops
        # a blurred vertex there from tinting a large face.
        labels = 2 * self.shades + (self.from_seam < max(3 * tolerance, self.edge))
        # It has no lock for a vertex, but it leaves a spike alone: so each pinned vertex is drawn
        # out into one, and put back afterwards.
        vertices, homes = original.vertices.copy(), original.vertices[self.pinned]
        spikes = homes + self.random.normal(0, 100 * max(tolerance, self.edge), homes.shape)
        vertices[self.pinned] = spikes
        faces, labels = original.faces.astype(np.uint64), labels.astype(np.uint64)
        try:
            solid = manifold3d.Manifold(manifold3d.Mesh64(vertices, faces, face_id=labels))
        except manifold3d.ManifoldError as error:
            raise GridhopError(f"reduce: the mesh is not a solid ({error})") from error
        result = solid.simplify(tolerance).to_mesh64()
        vertices = np.array(result.vert_properties)
        order = np.argsort(spikes[:, 0])
        back = np.isin(vertices[:, 0], spikes[:, 0])
        vertices[back] = homes[order[np.searchsorted(spikes[order, 0], vertices[back, 0])]]
        surface = _Surface(vertices.astype(np.float32), result.tri_verts)
        return _parted(surface, min(tolerance, self.edge) / 50)


def _parted(surface: _Surface, step: float) -> _Surface | None:
    """Where a thin neck was cut, two vertices are left at one point: draw each to its own side."""
    vertices, faces = surface.vertices, surface.faces
    for _ in range(_ROUNDS):
        _, spot, sharing = np.unique(vertices, axis=0, return_inverse=True, return_counts=True)
        faulty = sharing[spot.ravel()] > 1
        faulty[faces[surface.areas() == 0]] = True
        if not faulty.any():
            return surface if _volume(vertices, faces) > 0 else None
        surface.cuts = np.vstack([surface.cuts, vertices[faulty]])
        pull = np.zeros_like(vertices)
        np.add.at(pull, faces, vertices[np.roll(faces, 1, axis=1)] - vertices[faces])
        lengths = np.linalg.norm(pull[faulty], axis=1, keepdims=True)
        moved = vertices[faulty] + step * pull[faulty] / np.maximum(lengths, step)
        vertices[faulty], step = moved.astype(np.float32), step * 1.5
    return None
