"""Find the surface by bisection where a formula jumps or its domain ends.

Marching Cubes takes the field to be linear along an edge. At a jump that gives a staircase.
"""

from functools import lru_cache

import numpy as np

from gridhop.arrays import Array, spans
from gridhop.field.nodes import Leaf
from gridhop.field.tape import Tape
from gridhop.meshing.grid import STRIDES, unpack
from gridhop.meshing.probe import Probe
from gridhop.meshing.weld import Surface
from gridhop.steps import Steps

_SLACK = 1 / 24  # of a cell: a crossing that is this near to the change of sign stays
_PARTS = 6  # into which one round cuts a bracket
_ROUNDS = 3
_PIECE = 131_072


@lru_cache(maxsize=256)
def may_jump(tape: Tape) -> bool:
    """Whether the tape's value can jump or be undefined, as far as its operations show."""
    first_literal = tape.inputs + tape.constant_count
    fixed = range(tape.inputs, first_literal + len(tape.literals))
    never_negative = {first_literal + i for i, value in enumerate(tape.literals) if value >= 0}
    angles: set[int] = set()  # these jump by a full turn, which is nothing to a sine
    for op, out, args, _ in tape.instructions:
        safe = [arg in never_negative for arg in args]
        if op in ("floor", "less", "log", "asin") or (op == "div" and args[1] not in fixed):
            return True
        if op in ("sqrt", "pow") and not safe[0]:
            return True
        angle = op == "atan2" or (op not in ("sin", "cos") and not angles.isdisjoint(args))
        angles = angles | {out} if angle else angles - {out}
        positive = op in ("square", "abs", "sqrt", "exp") or (op == "max" and any(safe))
        positive |= op in ("add", "mul", "div", "min", "fmin", "pow") and all(safe)
        never_negative = never_negative | {out} if positive else never_negative - {out}
    return tape.output in angles


def jumps(leaf: Leaf) -> bool:
    return leaf.body.slope() is None and may_jump(leaf.traced[0].tape)


def jumping_nodes(probe: Probe) -> list[int]:
    """The rows of the field's table that are formulas which may jump."""
    table = probe.field.table
    steps = table.steps if table.roots[0].slope is None else ()
    return [row for row, (node, *_) in enumerate(steps) if isinstance(node, Leaf) and jumps(node)]


def across_jumps(probe: Probe, points: Array, cells: Array, gradients: Array) -> Steps[Array]:
    """Whether each of the (3, n) gradients is only a difference across a jump.

    Such a one is far steeper than the gradient beside it.
    """
    step = np.float32(probe.grid.cell / 8) * np.sign(gradients)
    ahead = yield from probe.gradients(points + step, cells)
    behind = yield from probe.gradients(points - step, cells)
    own, *beside = (x + y + z for x, y, z in map(abs, (gradients, ahead[1:], behind[1:])))
    return np.asarray(own >= 4 * np.minimum(*beside))


def bisect(probe: Probe, surface: Surface) -> Steps[tuple[Surface, Array]]:
    """The surface with its crossings where the sign changes, and those that may be at a jump."""
    plan, examined = probe.bricks.plan, [np.empty(0, np.intp)]
    if not len(nodes := jumping_nodes(probe)):
        return surface, examined[0]
    held = plan.holds(np.isin(np.arange(len(probe.field.table.steps)), nodes))
    vertices = surface.vertices.copy()
    for span in spans(len(vertices), _PIECE):
        cells, axes = surface.edges[span] >> 2, surface.edges[span] & 3
        wanted = held[probe.regions(cells)] & (axes < 3)  # 3 marks a cell's centre
        wanted &= ~probe.grid.cap_normals(vertices[span].T).any(axis=0)
        which = np.flatnonzero(wanted)
        if plan.count.any():  # other shapes' crossings must not depend on what shares their brick
            edges = np.column_stack([cells[which], cells[which] + STRIDES[axes[which]]])
            ends = probe.grid.positions(unpack(edges.ravel()))
            shares = yield from probe.share(nodes, ends, cells[which].repeat(2))
            which = which[shares.reshape(-1, 2).any(axis=1)]
        off, places = yield from _bisected(probe, vertices[span][which], cells[which], axes[which])
        vertices[span.start + which[off], axes[which[off]]] = places
        examined.append(span.start + which)
    return surface._replace(vertices=vertices), np.concatenate(examined)


def _bisected(
    probe: Probe, crossings: Array, cells: Array, axes: Array
) -> Steps[tuple[Array, Array]]:
    """Which of the (n, 3) crossings are off, and their right coordinates along their axes."""

    def inside(which: Array, places: Array) -> Steps[Array]:
        """(m, k), for k places along each of m edges."""
        points = np.repeat(crossings[which].T[:, :, None], places.shape[1], axis=2)
        points[axes[which], np.arange(len(which))] = places
        owners = np.repeat(cells[which], places.shape[1])
        return (yield from probe.values(points.reshape(3, -1), owners)).reshape(places.shape) < 0

    grid, every = probe.grid, np.arange(len(cells))
    start, length, lowest, highest = grid.edges[axes, unpack(cells)[axes, every]].T
    here, slack = crossings[every, axes], np.float32(_SLACK * grid.cell)
    sides = np.column_stack(
        [np.maximum(here - slack, start), np.minimum(here + slack, start + length)]
    )
    before, after = (yield from inside(every, sides)).T
    off = np.flatnonzero(before == after)
    if not len(off):
        return off, here[off]
    bracket, rows = np.column_stack([start[off], start[off] + length[off]]), np.arange(len(off))
    shares, found = np.linspace(0, 1, _PARTS + 1, dtype=np.float32), np.ones(len(off), bool)
    for turn in range(_ROUNDS):
        places = bracket[:, :1] + (bracket[:, 1:] - bracket[:, :1]) * shares
        places[:, -1] = bracket[:, 1]
        signs = yield from inside(off, places)
        changes = signs[:, 1:] != signs[:, :-1]
        if not turn:
            found = changes.any(axis=1)  # it may not be, where a tie decided the sign of an end
        first = changes.argmax(axis=1)
        bracket = np.column_stack([places[rows, first], places[rows, first + 1]])
    middles = np.clip((bracket[:, 0] + bracket[:, 1]) / 2, lowest[off], highest[off])
    return off[found], middles[found]
