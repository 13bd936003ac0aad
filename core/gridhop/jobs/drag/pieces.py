"""Open pieces of a surface, which meet at their rims without sharing vertices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridhop.arrays import Array, among, distinct, gather, groups, run_starts, starts_of
from gridhop.cached import cached_property
from gridhop.field.nodes import Box, meet
from gridhop.jobs.drag.shading import normal_sums, shaded, split_creases
from gridhop.jobs.drag.surgery import joined, renumbered, selected
from gridhop.mesh import Mesh
from gridhop.meshing.edges import Edges, following, number_edges
from gridhop.meshing.grid import BRICK, IN_RANK, unpack
from gridhop.meshing.zone import Zone
from gridhop.steps import Steps

_GRAIN = 512  # to a cell: vertices nearer than this are at one place
_SIEVE = 15  # bits
_MIX = np.array([0x1F123BB5159A55E5, 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D], np.int64)


@dataclass(frozen=True)
class Setting:
    """What the pieces of one model have in common."""

    origin: Array  # a lattice point
    cell: float
    sharp: bool

    def places(self, points: Array) -> Array:
        """A number for each point, which is the same for those that coincide."""
        grains = np.rint((points - self.origin) * (_GRAIN / self.cell)).astype(np.int64)
        return np.asarray(grains[:, 0] * _MIX[0] + grains[:, 1] * _MIX[1] + grains[:, 2] * _MIX[2])


@dataclass(frozen=True, eq=False)
class Piece:
    """It never changes, so a host can tell by identity which pieces it has already."""

    mesh: Mesh  # its normals are zero wherever its own faces give the right ones
    ranks: Array  # of each face's cell
    setting: Setting

    @cached_property
    def shown(self) -> tuple[Mesh, Edges]:
        """What to draw, smooth shaded."""
        return shaded(self.mesh, self.edges, self.setting.sharp, self.setting.cell)

    @cached_property
    def edges(self) -> Edges:
        return number_edges(self.mesh.faces, len(self.mesh.vertices))

    @cached_property
    def bricks(self) -> Array:
        keys = self.ranks >> IN_RANK
        return distinct(gather(keys, run_starts(keys)[:-1]))

    @cached_property
    def box(self) -> Box:
        """In cells. It meets that of any piece that it touches."""
        corners = unpack(self.bricks)
        return *(corners.min(axis=1) - BRICK).tolist(), *corners.max(axis=1).tolist()

    @cached_property
    def open_corners(self) -> Array:
        """Those from which an edge with one face leaves."""
        numbers = self.edges.of_corners.ravel()
        return gather(np.bincount(numbers) == 1, numbers).nonzero()[0]

    @cached_property
    def rim(self) -> Mesh:
        """Its open edges, as faces of two corners that run as its own faces do."""
        mesh, corners = self.mesh, self.open_corners
        sides = np.column_stack([mesh.faces.ravel()[corners], following(mesh.faces)[corners]])
        faces = corners // mesh.faces.shape[1]
        materials = None if mesh.materials is None else mesh.materials[faces]
        return selected(replace(mesh, faces=sides, materials=materials), np.arange(len(sides)))[0]

    @cached_property
    def rim_places(self) -> Array:
        return self.setting.places(self.rim.vertices)

    @cached_property
    def rim_sides(self) -> Array:
        """A number for each edge of the rim, which is the same for the edge that meets it."""
        start, end = gather(self.rim_places, self.rim.faces).T
        return np.asarray(np.minimum(start, end) * _MIX[0] + np.maximum(start, end))

    def rim_vertices(self) -> Array:
        return distinct(gather(self.mesh.faces.ravel(), self.open_corners))

    def finished(self, normals: Array | None) -> "Piece":
        """With these normals, and in the sharp style with its creases."""
        whole = replace(self.mesh, normals=normals)
        piece = replace(
            self, mesh=split_creases(whole, self.edges) if self.setting.sharp else whole
        )
        if piece.mesh is whole:
            vars(piece).update(edges=self.edges, open_corners=self.open_corners)
        return piece

    def without(self, zone: Zone) -> "Piece | None":
        """What is left of it outside the zone, shaded as before."""
        mesh, gone = self.mesh, zone.holds(self.ranks)
        if gone.all() or not gone.any():
            return None if gone.all() else self
        rows = (~gone).nonzero()[0]
        kept, used = selected(mesh, rows)
        normals = np.zeros_like(kept.vertices) if kept.normals is None else kept.normals
        touched = np.zeros(len(mesh.vertices), bool)
        touched[mesh.faces.compress(gone, 0)] = True
        cut = gather(touched, used).nonzero()[0]
        cut = cut[~gather(normals, cut).any(axis=1)]
        normals[cut] = normal_sums(mesh, gather(used, cut))
        rest = Piece(replace(kept, normals=normals), gather(self.ranks, rows), self.setting)
        of_corners, edges = renumbered(gather(self.edges.of_corners, rows), len(self.edges.ends))
        numbers = np.empty(len(touched), np.int32)
        numbers[used] = np.arange(len(used), dtype=np.int32)
        ends = gather(numbers, gather(self.edges.ends, edges))
        vars(rest).update(edges=Edges(ends, of_corners))
        return rest


def tiled(mesh: Mesh, ranks: Array, tiles: Array, setting: Setting) -> Steps[list[Piece]]:
    """A closed mesh in pieces: one for the faces of each tile."""
    found, normals = [], np.zeros_like(mesh.vertices)
    for _, rows in groups(tiles):
        part, used = selected(mesh, rows)
        piece = Piece(part, ranks[rows], setting)
        rim = piece.rim_vertices()
        normals[used[rim]] += normal_sums(part, rim)
        found.append((piece, used))
        yield None
    normals = normals if mesh.normals is None else mesh.normals
    pieces = []
    for piece, used in found:
        pieces.append(piece.finished(normals[used]))
        yield None
    return pieces


def fitted(piece: Piece, others: Sequence[Piece]) -> Piece:
    """A new piece, whose rim takes the normals that its neighbours have there."""
    if piece.mesh.normals is not None:
        return piece.finished(piece.mesh.normals)
    rim, normals = piece.rim_vertices(), np.zeros_like(piece.mesh.vertices)
    normals[rim] = normal_sums(piece.mesh, rim)
    if len(rim) and others:
        own = piece.setting.places(piece.mesh.vertices[rim])
        order = np.argsort(own)
        others = [other for other in others if meet(other.box, piece.box)] or others[:1]
        theirs = np.concatenate([other.rim_places for other in others])
        pins = np.concatenate([other.rim.normals for other in others])
        nearest = order.take(np.searchsorted(own[order], theirs), mode="clip")
        met = own[nearest] == theirs
        normals[rim[nearest[met]]] = pins[met]
    return piece.finished(normals)


def having(pieces: Sequence[Piece], values: list[Array], ordered: Array) -> list[Piece]:
    """Those that have any of their values in a sorted array."""
    if not pieces:
        return []
    # A sieve first: to search for every value would cost as much as the model is large.
    every, sieve = np.concatenate(values), np.zeros(1 << _SIEVE, bool)
    sieve[_slots(ordered)] = True
    found = gather(sieve, _slots(every)).nonzero()[0]
    found = found[among(gather(every, found), ordered)]
    tallies = np.diff(np.searchsorted(found, starts_of(np.array([len(v) for v in values]))))
    return [pieces[i] for i in np.flatnonzero(tallies).tolist()]


def _slots(values: Array) -> Array:
    return np.asarray(values * _MIX[0] >> 64 - _SIEVE & (1 << _SIEVE) - 1)


def merged(pieces: Sequence[Piece]) -> Piece:
    ranks = np.concatenate([piece.ranks for piece in pieces])
    return Piece(joined([piece.mesh for piece in pieces]), ranks, pieces[0].setting)


def hole(pieces: Sequence[Piece], closed: Sequence[Piece]) -> Mesh:
    """The parts of their rims that no other of them meets, welded.

    Most of them are also in a `closed` surface, and need not be looked at: where one of those is
    not met, the piece that met it there has gone, and has the same edge the other way round.
    """
    now, then = set(pieces), set(closed)
    come, gone = [p for p in pieces if p not in then], [p for p in closed if p not in now]
    differing = come + gone or pieces[:1]
    sides = np.concatenate([_MIX[:0], *(piece.rim_sides for piece in come + gone)])
    order = sides.argsort()
    starts = run_starts(gather(sides, order))
    rows = np.minimum.reduceat(order, starts[:-1])[np.diff(starts) & 1 == 1]
    rims, used = selected(joined([piece.rim for piece in differing]), rows)
    places = np.concatenate([piece.rim_places for piece in differing])
    _, first, welded = np.unique(places[used], return_index=True, return_inverse=True)
    faces = first[welded][rims.faces].astype(np.int32)
    turned = rows >= sum(len(piece.rim_sides) for piece in come)
    faces[turned] = faces[turned, ::-1]
    return selected(replace(rims, faces=faces), np.flatnonzero(faces[:, 0] != faces[:, 1]))[0]
