"""Open pieces of a surface, which meet at their rims without sharing vertices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridhop.arrays import Array, distinct, divided, gather, groups, run_starts
from gridhop.cached import cached_property
from gridhop.jobs.drag.shading import normal_sums, pinned, shaded, split_creases
from gridhop.jobs.drag.surgery import joined, renumbered, selected
from gridhop.mesh import Mesh
from gridhop.meshing.edges import Edges, number_edges
from gridhop.meshing.grid import IN_RANK
from gridhop.meshing.zone import Zone
from gridhop.steps import Steps

_GRAIN = 512  # to a cell: vertices nearer than this are at one place
MIX = np.array([0x1F123BB5159A55E5, 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D], np.int64)


@dataclass(frozen=True)
class Setting:
    """What the pieces of one model have in common."""

    origin: Array  # a lattice point
    cell: float
    sharp: bool

    def places(self, points: Array) -> Array:
        """A number for each point, which is the same for those that coincide."""
        grains = (points.T.astype(float, order="C") - self.origin[:, None]) * (_GRAIN / self.cell)
        x, y, z = np.rint(grains).astype(np.int64) * MIX[:, None]
        return np.asarray(x + y + z)


@dataclass(frozen=True, eq=False)
class Piece:
    """It never changes, so a host can tell by identity which pieces it has already."""

    mesh: Mesh  # its normals are zero wherever its own faces give the right ones
    ranks: Array  # of each face's cell
    setting: Setting

    @cached_property
    def shown(self) -> tuple[Mesh, Edges]:
        """What to draw, smooth shaded."""
        if self.mesh.normals is None:
            return self.mesh, self.edges
        return shaded(self.mesh, self.edges, self.sums, self.setting.sharp, self.setting.cell)

    @cached_property
    def sums(self) -> Array:
        """Its `normal_sums`, as far as they are known; else zero."""
        return np.zeros_like(self.mesh.vertices)

    @cached_property
    def edges(self) -> Edges:
        return number_edges(self.mesh.faces, len(self.mesh.vertices))

    @cached_property
    def bricks(self) -> Array:
        keys = self.ranks >> IN_RANK
        return distinct(gather(keys, run_starts(keys)[:-1]))

    @cached_property
    def rim(self) -> Array:
        return self._sides(np.arange(len(self.mesh.faces)))

    def _sides(self, rows: Array) -> Array:
        """(3, n): the start, the end and the face of each edge that just one of these faces has."""
        numbers, sides = gather(self.edges.of_corners, rows).ravel(), self.mesh.faces.shape[1]
        row, corner = divided(gather(np.bincount(numbers) == 1, numbers).nonzero()[0], sides)
        rows, corners = gather(rows, row), self.mesh.faces.ravel()
        ends = (gather(corners, rows * sides + c) for c in (corner, (corner + 1) % sides))
        return np.array([*ends, rows])

    def rim_sums(self) -> tuple[Array, Array]:
        """The vertices on its rim, and their `normal_sums`."""
        vertices = distinct(self.rim[0])
        self.sums[vertices] = sums = normal_sums(self.mesh, vertices)
        return vertices, sums

    def finished(self, normals: Array | None) -> "Piece":
        """With these normals, and in the sharp style with its creases."""
        whole = replace(self.mesh, normals=normals)
        piece = replace(
            self, mesh=split_creases(whole, self.edges) if self.setting.sharp else whole
        )
        if piece.mesh is whole:
            vars(piece).update(edges=self.edges, sums=self.sums)
        return piece

    def without(self, zone: Zone) -> "tuple[Piece | None, Mesh | None]":
        """What is left of it outside the zone, shaded as before; and the outline of the rest."""
        mesh, gone = self.mesh, zone.holds(self.ranks)
        if not len(going := gone.nonzero()[0]):
            return self, None
        sides = self._sides(going)[[1, 0, 2]]  # as the faces around them run
        if len(going) == len(gone):
            return None, outline(mesh, sides)
        cut, rows = distinct(sides[0]), (~gone).nonzero()[0]
        normals = np.zeros_like(mesh.vertices) if mesh.normals is None else mesh.normals.copy()
        sums, (left, lost), given = self.sums.copy(), normal_sums(mesh, cut, gone), normals[cut]
        sums[cut], normals[cut] = left, np.where(pinned(given)[:, None], given, left + lost)
        kept, used = selected(mesh := replace(mesh, normals=normals), rows)
        rest = Piece(kept, gather(self.ranks, rows), self.setting)
        of_corners, edges = renumbered(gather(self.edges.of_corners, rows), len(self.edges.ends))
        numbers = np.empty(len(sums), np.int32)
        numbers[used] = np.arange(len(used), dtype=np.int32)
        ends = gather(numbers, gather(self.edges.ends, edges))
        vars(rest).update(edges=Edges(ends, of_corners), sums=gather(sums, used))
        return rest, outline(mesh, sides)


def outline(mesh: Mesh, sides: Array) -> Mesh:
    """Some edges, given as `Piece.rim` is, as faces of two corners. Each has its own vertices."""
    corners = sides[:2].T.ravel()
    colors, normals = (a if a is None else gather(a, corners) for a in (mesh.colors, mesh.normals))
    return replace(
        mesh,
        vertices=gather(mesh.vertices, corners),
        faces=np.arange(len(corners), dtype=np.int32).reshape(-1, 2),
        colors=colors,
        normals=normals,
        materials=None if mesh.materials is None else gather(mesh.materials, sides[2]),
    )


def tiled(mesh: Mesh, ranks: Array, tiles: Array, setting: Setting) -> Steps[list[Piece]]:
    """A closed mesh in pieces: one for the faces of each tile."""
    found, normals = [], np.zeros_like(mesh.vertices)
    for _, rows in groups(tiles):
        part, used = selected(mesh, rows)
        piece = Piece(part, ranks[rows], setting)
        rim, sums = piece.rim_sums()
        normals[used[rim]] += sums
        found.append((piece, used))
        yield None
    normals = normals if mesh.normals is None else mesh.normals
    pieces = []
    for piece, used in found:
        pieces.append(piece.finished(normals[used]))
        yield None
    return pieces


def merged(pieces: Sequence[Piece]) -> Piece:
    ranks = np.concatenate([piece.ranks for piece in pieces])
    return Piece(joined([piece.mesh for piece in pieces]), ranks, pieces[0].setting)
