"""Compiled forms of the polygonizer's inner loops. They read the same tables as the NumPy ones."""

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.interpreter import u64
from gridhop.backends.compiled.jit import kernel
from gridhop.meshing.cases import Table
from gridhop.meshing.grid import BITS, MASK, Grid
from gridhop.meshing.keytable import FREE, GOLDEN, KeyTable
from gridhop.meshing.march import Patch, block


def march(grid: Grid, table: Table, origins: Array, values: Array) -> Patch:
    """See `gridhop.meshing.march`."""
    layout = block(values.shape[1])
    side = layout.steps[1]
    inside = np.zeros(values.size + 16, bool)  # padded, as rows are read whole words at a time
    np.less(values.ravel(), 0, out=inside[: values.size])
    ends, places, cases = _find_cells(inside.view(np.uint8), len(origins), side)
    offsets = layout.offsets(table, values.shape[1])
    vertices, keys, numbers, lent, lent_keys, loans = _make_vertices(
        values,
        origins,
        ends,
        places,
        cases,
        layout.keys,
        layout.steps,
        layout.borrowers,
        grid.edges,
    )
    rows, borrowed = _make_rows(
        values, origins, ends, places, cases, numbers, len(vertices),
        table.counts, table.first, offsets, layout.keys, layout.borrows.ravel(),
    )  # fmt: skip
    return Patch(vertices, rows, keys, cases, loans, lent, lent_keys, borrowed)


@kernel
def _find_cells(inside: Array, blocks: int, side: int) -> tuple[Array, Array, Array]:
    """Where each block's cells end, and each cell's place in its block and its case."""
    ends, lines = np.empty(blocks, np.int64), np.empty(side * side, np.int64)
    places = np.empty(blocks * (side - 1) ** 3 + 1, np.uint16)
    cases = np.empty(len(places), np.uint8)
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
                p, q, r, s = (
                    lines[at],
                    lines[at + u64(1)],
                    lines[at + u64(side)],
                    lines[at + u64(side + 1)],
                )
                some, every = p | q | r | s, p & q & r & s
                crossed = (some | some >> 1) & ~(every & every >> 1) & cells
                while crossed:
                    x = _LOWEST_BIT[u64(crossed)]
                    crossed &= crossed - 1
                    places[u64(count)] = line * side + x
                    cases[u64(count)] = (
                        p >> x & 3 | (q >> x & 3) << 2 | (r >> x & 3) << 4 | (s >> x & 3) << 6
                    )
                    count += 1
        ends[b] = count
    return ends, places[:count], cases[:count].copy()


_LOWEST_BIT = np.array([(n & -n).bit_length() - 1 for n in range(256)])


@kernel
def _make_vertices(
    values: Array,
    origins: Array,
    ends: Array,
    places: Array,
    cases: Array,
    local_keys: Array,
    steps: Array,
    borrowers: Array,
    edges: Array,
) -> tuple[Array, Array, Array, Array, Array, int]:
    """The owned vertices, the cells' keys, each vertex's cell and axis, and what is lent."""
    owners = np.empty(3 * len(cases) + 1, np.int32)  # 4 × cell + axis
    count = 0
    for cell in range(len(cases)):
        for axis in range(3):  # written always and kept sometimes: a branch would be mispredicted
            owners[u64(count)] = 4 * cell + axis
            count += (cases[cell] ^ cases[cell] >> (1 << axis)) & 1
    keys, blocks = np.empty(len(cases), np.int64), np.empty(len(cases), np.uint32)
    for b in range(len(ends)):
        for cell in range(ends[b - 1] if b else 0, ends[b]):
            keys[u64(cell)], blocks[u64(cell)] = origins[b] + local_keys[places[u64(cell)]], b

    vertices = np.empty((count, 3), np.float32)
    lent, lent_keys = np.empty(count + 1, np.int32), np.empty(count + 1, np.int64)
    shared = loans = 0
    for v in range(count):
        at, along = u64(owners[v] >> 2), u64(owners[v] & 3)
        key, place = keys[at], places[at]
        near, far = values[blocks[at], place], values[blocks[at], u64(place + steps[along])]
        for axis in range(3):
            vertices[v, axis] = edges[axis, u64(key >> BITS * axis & MASK), 0]
        i = u64(key >> BITS * np.int64(along) & MASK)
        crossing = edges[along, i, 0] + edges[along, i, 1] * (near / (near - far))
        vertices[v, along] = min(max(crossing, edges[along, i, 2]), edges[along, i, 3])
        lent[u64(shared)], lent_keys[u64(shared)] = v, (key << 3) + 2 * np.int64(along) + (near < 0)
        shared += borrowers[along, place] > 0
        loans += borrowers[along, place]
    return vertices, keys, owners[:count], lent[:shared].copy(), lent_keys[:shared].copy(), loans


@kernel
def _make_rows(
    values: Array,
    origins: Array,
    ends: Array,
    places: Array,
    cases: Array,
    owners: Array,
    owned: int,
    counts: Array,
    firsts: Array,
    offsets: Array,
    local_keys: Array,
    borrows: Array,
) -> tuple[Array, Array]:
    """The table's rows with vertex numbers for edges, and the keys of the borrowed vertices."""
    width, samples, total = offsets.shape[1], values.shape[1], 0
    for case in cases:
        total += counts[case] * width
    rows, flat = np.empty(total, np.int32), offsets.ravel()
    borrowed = np.empty(9 * len(cases), np.int64)
    numbers = np.full(3 * samples, -1, np.int32)
    v = row = taken = 0
    for b in range(len(ends)):
        while v < owned and owners[v] >> 2 < ends[b]:
            numbers[u64((owners[v] & 3) * samples + places[u64(owners[v] >> 2)])] = v
            v += 1
        first_row, first_borrowed = row, owned + taken
        for cell in range(ends[b - 1] if b else 0, ends[b]):
            case, place = cases[u64(cell)], places[u64(cell)]
            start = firsts[case] * width
            for i in range(counts[case] * width):
                rows[u64(row + i)] = flat[u64(start + i)] + place
            row += counts[case] * width
        for i in range(first_row, row):
            edge = u64(rows[u64(i)])
            if borrows[edge] & (numbers[edge] < first_borrowed):  # else it is an earlier block's
                axis, place = divmod(np.int64(edge), samples)
                numbers[edge] = owned + taken
                borrowed[taken] = (
                    (origins[b] + local_keys[place] << 3) + 2 * axis + (values[b, place] < 0)
                )
                taken += 1
            rows[u64(i)] = numbers[edge]
    return rows.reshape(-1, width), borrowed[:taken].copy()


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
