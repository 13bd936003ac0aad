"""Compiled forms of the polygonizer's inner loops. They read the same tables as the NumPy ones."""

from functools import cache

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.interpreter import u64
from gridhop.backends.compiled.jit import kernel, twin_of
from gridhop.meshing import cases, ties
from gridhop.meshing import march as reference
from gridhop.meshing.cases import Table
from gridhop.meshing.grid import BITS, MASK, Grid
from gridhop.meshing.keytable import FREE, GOLDEN, KeyTable
from gridhop.meshing.march import CROSSED, EDGES, Patch, block, cases_of, place_centres

_SLOT_BITS = np.array([1, 2, 4, 8], np.uint8)
_LOWEST_BIT = np.array([(n & -n).bit_length() - 1 for n in range(4096)], np.int8)
_USUAL = 9  # entries that are written for every cell: a loop to its own count would be mispredicted


@twin_of(reference.march)
def march(grid: Grid, table: Table, origins: Array, values: Array) -> Patch:
    layout, flat = block(values.shape[1]), values.ravel()
    inside = np.zeros(flat.size + 16, bool)  # padded, as rows are read whole words at a time
    np.less(flat, 0, out=inside[: flat.size])
    ends, cells, signs = _find_cells(inside.view(np.uint8), len(origins), layout.steps[1])
    cases, owns = cases_of(layout, flat, cells, signs), table.owns @ _SLOT_BITS
    blocks, lattice = (flat, origins, ends, cells, cases), (layout.keys, layout.steps)
    vertices, edges, keys, spots, shared, uses, shared_keys = _make_vertices(
        blocks, lattice, owns, layout.users, grid.edges
    )
    if len(centred := np.flatnonzero(owns.take(cases) > 7)):
        found = place_centres(
            grid, table, layout, flat, cells[centred], keys[centred], cases[centred]
        )
        vertices[edges & 3 == 3] = found
    width = table.edges.shape[1]
    offsets = np.append(layout.offsets(table), [0] * _USUAL).astype(np.uint16)
    entries = width * table.counts, width * table.first, offsets
    rows, foreign_keys, shares = _make_rows(
        blocks, lattice, spots, entries, _foreign(len(layout.keys))
    )
    rows = rows.reshape(-1, width)
    return Patch(
        vertices, edges, rows, keys, cases, shared, uses, shared_keys, foreign_keys, shares
    )


@cache
def _foreign(samples: int) -> tuple[Array, ...]:
    """Bits for the edges that each case crosses, and that each cell reports; and their places."""
    layout, bits = block(samples), 1 << np.arange(16)
    masks = (rows.view(np.uint8) @ bits for rows in (CROSSED[cases.signs], layout.reported))
    return *(mask.astype(np.uint16) for mask in masks), 4 * layout.corners[EDGES & 7] + (EDGES >> 3)


@kernel
def _find_cells(inside: Array, blocks: int, side: int) -> tuple[Array, Array, Array]:
    """Where each block's cells end, and each cell's place in the values and its signs."""
    ends, lines = np.empty(blocks, np.int64), np.empty(side * side, np.int64)
    places = np.empty(blocks * (side - 1) ** 3 + 1, np.int32)
    signs = np.empty(len(places), np.uint8)
    count, cells = 0, (1 << side - 1) - 1
    for b in range(blocks):
        seen = 0
        for line in range(side * side):  # the signs along x, as bits
            start, word = u64((b * side * side + line) * side), u64(0)
            for i in range(8):
                word |= u64(inside[start + u64(i)]) << u64(8 * i)
            bits = np.int64(word * u64(0x0102040810204080) >> u64(56)) | inside[start + u64(8)] << 8
            lines[line] = bits = bits & (1 << side) - 1
            seen += bits
        for z in range(side - 1 if 0 < seen < side * side * ((1 << side) - 1) else 0):
            for line in range(z * side, z * side + side - 1):
                at = u64(line)
                p, q = lines[at], lines[at + u64(1)]
                r, s = lines[at + u64(side)], lines[at + u64(side + 1)]
                some, every = p | q | r | s, p & q & r & s
                crossed = (some | some >> 1) & ~(every & every >> 1) & cells
                while crossed:
                    x = np.int64(_LOWEST_BIT[u64(crossed)])
                    crossed &= crossed - 1
                    places[u64(count)] = (b * side * side + line) * side + x
                    signs[u64(count)] = (
                        p >> x & 3 | (q >> x & 3) << 2 | (r >> x & 3) << 4 | (s >> x & 3) << 6
                    )
                    count += 1
        ends[b] = count
    return ends, places[:count], signs[:count]


@kernel
def _make_vertices(
    blocks: tuple[Array, ...], lattice: tuple[Array, ...], owns: Array, users: Array, axes: Array
) -> tuple[Array, Array, Array, Array, Array, int, Array]:
    """The own vertices and their edges, the cells' keys, 4 × each vertex's place plus its axis, and
    what a patch says of those that are shared."""
    values, origins, ends, cells, cases = blocks
    local_keys, steps = lattice
    owners, count = np.empty(4 * len(cases) + 1, np.int32), 0  # 4 × cell + axis
    for cell in range(len(cases)):
        for axis in range(4):  # written always and kept sometimes: a branch would be mispredicted
            owners[u64(count)] = 4 * cell + axis
            count += owns[cases[cell]] >> axis & 1
    keys, local = np.empty(len(cases), np.int64), np.empty(len(cases), np.uint16)
    for b in range(len(ends)):
        for cell in range(u64(ends[b - 1] if b else 0), u64(ends[b])):
            local[cell] = cells[cell] - b * len(local_keys)
            keys[cell] = origins[b] + local_keys[local[cell]]

    vertices, edges = np.empty((count, 3), np.float32), np.empty(count, np.int64)
    shared, shared_keys = np.empty(count + 1, np.int32), np.empty(count + 1, np.int64)
    found = uses = 0
    for v in range(count):
        at, axis = u64(owners[v] >> 2), int(owners[v] & 3)
        key, place, along = keys[at], cells[at], u64(min(axis, 2))  # a centre is placed later
        near, far = values[u64(place)], values[u64(place + steps[along])]
        for column in range(3):
            vertices[v, column] = axes[column, u64(key >> BITS * column & MASK), 0]
        i = u64(key >> BITS * np.int64(along) & MASK)
        crossing = axes[along, i, 0] + axes[along, i, 1] * (near / (near - far))
        vertices[v, along] = min(max(crossing, axes[along, i, 2]), axes[along, i, 3])
        edges[v], owners[v], others = 4 * key + axis, 4 * place + axis, users[local[at], u64(axis)]
        shared[u64(found)], shared_keys[u64(found)] = v, 8 * key + 2 * axis + (near < 0)
        found += others > 0
        uses += others
    return (
        vertices,
        edges,
        keys,
        owners[:count],
        shared[:found].copy(),
        uses,
        shared_keys[:found].copy(),
    )


@kernel
def _make_rows(
    blocks: tuple[Array, ...],
    lattice: tuple[Array, ...],
    spots: Array,
    table: tuple[Array, Array, Array],
    foreign: tuple[Array, ...],
) -> tuple[Array, Array, Array]:
    """The table's rows with vertex numbers for edges, and the foreign vertices' keys and shares."""
    values, origins, ends, cells, cases = blocks
    local_keys, steps = lattice
    sizes, firsts, offsets = table
    crossed, reported, edges = foreign
    samples, total = len(local_keys), 0
    for case in cases:
        total += sizes[case]
    rows, numbers = np.empty(total + _USUAL, np.int32), np.empty(5 * samples, np.int32)
    keys, shares = np.empty(9 * len(cases), np.int64), np.empty(9 * len(cases), np.float32)
    v = row = taken = 0
    for b in range(len(ends)):
        base, first, last = b * samples, u64(ends[b - 1] if b else 0), u64(ends[b])
        while v < len(spots) and spots[v] < 4 * (base + samples):
            numbers[u64(spots[v] - 4 * base)] = v
            v += 1
        for cell in range(first, last):
            own = cells[cell] - base
            wanted = np.int64(crossed[cases[cell]] & reported[u64(own)])
            while wanted:
                edge = 4 * own + edges[_LOWEST_BIT[u64(wanted)]]
                wanted &= wanted - 1
                place, axis = edge >> 2, edge & 3
                near, far = values[u64(base + place)], values[u64(base + place + steps[u64(axis)])]
                numbers[u64(edge)], shares[u64(taken)] = len(spots) + taken, near / (near - far)
                keys[u64(taken)] = 8 * (origins[b] + local_keys[u64(place)]) + 2 * axis + (near < 0)
                taken += 1
        for cell in range(first, last):
            case, place = cases[cell], 4 * (cells[cell] - base)
            start, size = firsts[case], sizes[case]
            for i in range(_USUAL):  # the next cell writes over what is too much
                rows[u64(row + i)] = numbers[u64(offsets[u64(start + i)] + place)]
            for i in range(_USUAL, size):
                rows[u64(row + i)] = numbers[u64(offsets[u64(start + i)] + place)]
            row += size
    return rows[:total], keys[:taken].copy(), shares[:taken].copy()


@twin_of(ties.within)
def within(values: Array, limit: float) -> Array:
    return _within(values, np.float32(limit))


@kernel
def _within(values: Array, limit: np.float32) -> Array:
    places, count = np.empty(len(values), np.int64), 0
    for start in range(0, len(values), 256):
        some, found = values[start : start + 256], False
        for i in range(len(some)):
            found |= abs(some[i]) <= limit
        for i in range(len(some) if found else 0):
            places[u64(count)] = start + i
            count += abs(some[i]) <= limit
    return places[:count].copy()


@twin_of(KeyTable)
class Keys(KeyTable):
    def _probe(self, keys: Array, claim: bool) -> Array:
        return _probe(self._keys, self._shift, keys, claim)


@kernel
def _probe(table: Array, shift: np.uint64, keys: Array, claim: bool) -> Array:
    places = np.empty(len(keys), np.int64)
    for i, key in enumerate(keys):
        at = u64(key) * GOLDEN >> shift
        while table[at] != key and table[at] != FREE:
            at = (at + u64(1)) & u64(len(table) - 1)
        if claim:
            table[at] = key
        places[i] = at
    return places
