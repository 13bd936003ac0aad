"""The part of a dragged model that has its full detail, and the hole in it."""

from dataclasses import dataclass, field, replace

import numpy as np

from gridhop.arrays import Array, among, gather, run_starts, starts_of
from gridhop.cached import cached_property
from gridhop.jobs.drag.pieces import MIX, Piece, Setting, merged, outline
from gridhop.jobs.drag.surgery import joined, selected
from gridhop.mesh import Mesh
from gridhop.meshing.zone import Zone

_SCRAP, _MOST_SCRAPS = 1500, 6  # faces in a piece that is worth merging, and how many may gather
_SIEVE = 15  # bits
NOTHING = Mesh(np.empty((0, 3), np.float32), np.empty((0, 3), np.int32))


@dataclass(frozen=True, eq=False)
class Fine:
    """Pieces that were once closed, and the `outline` of all that has since gone or come."""

    setting: Setting
    pieces: list[Piece]
    outlines: list[Mesh] = field(default_factory=list)

    def without(self, zone: Zone) -> "Fine":
        cuts = {piece: piece.without(zone) for piece in _having(self.pieces, zone.bricks)}
        if not (outlines := [outline for _, outline in cuts.values() if outline]):
            return self
        pieces = [rest for p in self.pieces if (rest := cuts[p][0] if p in cuts else p)]
        return Fine(self.setting, pieces, [*self._so_far(), *outlines])

    def patched(self, patch: Piece, closes: bool) -> "Fine":
        """The patch's rim takes the normals that its neighbours have there."""
        pieces, outlines = self.pieces, self._so_far()
        if len(scraps := [p for p in pieces if len(p.ranks) < _SCRAP]) > _MOST_SCRAPS:
            pieces = [p for p in pieces if len(p.ranks) >= _SCRAP] + [merged(scraps)]
        if len(patch.ranks):
            normals = self._normals_for(patch) if patch.mesh.normals is None else patch.mesh.normals
            pieces = [*pieces, patch.finished(normals)]
            if not closes:
                outlines = [*outlines, outline(replace(patch.mesh, normals=normals), patch.rim)]
        return Fine(self.setting, pieces, [] if closes else outlines)

    @cached_property
    def hole(self) -> Mesh:
        """The edges that no other meets, welded, as faces of two corners that run as ours do."""
        if not self.outlines:
            return replace(NOTHING, faces=NOTHING.faces[:, :2])
        every = joined(self.outlines)
        start, end = gather(self.setting.places(every.vertices), every.faces.T)
        sides = np.minimum(start, end) * MIX[0] + np.maximum(start, end)
        order = sides.argsort()
        starts = run_starts(gather(sides, order))
        # Of an edge that has come and gone, the last outline tells which way it runs now.
        rows = np.maximum.reduceat(order, starts[:-1])[(starts[1:] - starts[:-1]) & 1 == 1]
        rows = rows[gather(start, rows) != gather(end, rows)]
        places = np.column_stack([gather(start, rows), gather(end, rows)]).ravel()
        order, faces = places.argsort(), every.faces.copy()
        starts, corners = run_starts(gather(places, order)), gather(every.faces, rows).ravel()
        corners[order] = gather(corners, gather(order, starts[:-1])).repeat(np.diff(starts))
        faces[rows] = corners.reshape(-1, 2)
        return selected(replace(every, faces=faces), rows)[0]

    def _so_far(self) -> list[Mesh]:
        return [self.hole] if "hole" in vars(self) and self.outlines else self.outlines

    def _normals_for(self, patch: Piece) -> Array:
        (rim, sums), normals = patch.rim_sums(), np.zeros_like(patch.mesh.vertices)
        normals[rim] = sums
        if len(rim) and (outlines := [o for o in self._so_far() if o.normals is not None]):
            own = self.setting.places(gather(patch.mesh.vertices, rim))
            theirs = self.setting.places(np.concatenate([o.vertices for o in outlines]))
            pins, order = np.concatenate([o.normals for o in outlines]), own.argsort()
            nearest = gather(order, gather(own, order).searchsorted(theirs))
            met = (gather(own, nearest) == theirs).nonzero()[0]
            normals[gather(rim, gather(nearest, met))] = gather(pins, met)
        return normals


def _having(pieces: list[Piece], bricks: Array) -> list[Piece]:
    """Those that have faces in any of these sorted bricks."""
    if not pieces:
        return []
    # A sieve first: to search for every brick would cost as much as the model is large.
    own = [piece.bricks for piece in pieces]
    every, sieve = np.concatenate(own), np.zeros(1 << _SIEVE, bool)
    sieve[_slots(bricks)] = True
    found = gather(sieve, _slots(every)).nonzero()[0]
    found = found[among(gather(every, found), bricks)]
    tallies = np.diff(np.searchsorted(found, starts_of(np.array([*map(len, own)]))))
    return [pieces[i] for i in np.flatnonzero(tallies).tolist()]


def _slots(values: Array) -> Array:
    return np.asarray(values * MIX[0] >> 64 - _SIEVE & (1 << _SIEVE) - 1)
