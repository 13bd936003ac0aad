"""Colours and materials at points on the surface: each joint mixes its sides as its blend does."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, distinct, gather, groups, run_starts, stable_order, starts_of
from gridhop.field.evaluator import Evaluator, columns
from gridhop.field.joints import share_tape
from gridhop.field.nodes import COLORED, HAS_MATERIAL, Leaf, Node
from gridhop.field.plan import Plan
from gridhop.field.running import run
from gridhop.field.schedule import Schedule, schedule
from gridhop.field.table import EMBOSS, PAINT, UNION, Table

UNPAINTED = (0.8, 0.8, 0.8)  # as Blender's default material


class Palette(NamedTuple):
    """What is mixed: red, green and blue, or the weight of each material."""

    channels: Array  # (nodes, channels); a fold's row is unused
    shows: Array  # (nodes,): a cut with no look of its own shows that of what it cuts into
    textured: Array  # (nodes,): leaves whose bodies have colours of their own
    covered: Array  # (nodes,): costly leaves that the paint after them hides


def color_palette(table: Table) -> Palette:
    leaves = [step.node if isinstance(step.node, Leaf) else None for step in table.steps]
    channels = np.array([leaf and leaf.color or UNPAINTED for leaf in leaves], np.float32)
    return _palette(table, channels, COLORED, [bool(leaf and leaf.textured) for leaf in leaves])


def material_palette(table: Table, names: Sequence[str]) -> tuple[Palette, Array]:
    """With a channel for each of these materials that the table has; and their numbers."""
    numbers = {name: number for number, name in enumerate(names)}
    own = np.array([numbers.get(getattr(s.node, "material", ""), 0) for s in table.steps], np.int32)
    present = distinct(own[table.kind >= 0])
    channels = (own[:, None] == present).astype(np.float32)
    return _palette(table, channels, HAS_MATERIAL, [False] * len(own)), present


def marking_palette(table: Table, nodes: Sequence[int]) -> Palette:
    """One channel: the share that these leaves have in the field's value."""
    channels, none = np.zeros((len(table.op), 1), np.float32), np.zeros(len(table.op), bool)
    channels[nodes] = 1
    return Palette(channels, (table.op < PAINT) | (table.op >= EMBOSS), none, none)


def _palette(table: Table, channels: Array, look: int, textured: list[bool]) -> Palette:
    shows = (table.op == UNION) | (table.looks & look > 0)
    covered = table.costly.copy()
    covered[covered] = [getattr(table.leaf(n).body, "covered", False) for n in covered.nonzero()[0]]
    return Palette(channels, shows, np.array(textured), covered)


def uncovered(table: Table, palettes: Sequence[Palette], plan: Plan) -> Plan:
    """Less each covered leaf that is alone under its paint: no share depends on its value."""
    if not (covered := palettes[0].covered).any():
        return plan
    shows = np.any([palette.shows for palette in palettes], axis=0)
    hidden = ~gather(shows, plan.node) | (gather(table.op, plan.node) == PAINT)
    hidden[plan.first[plan.count > 0]] = False
    bare = plan.without(hidden)
    leaves = (bare.count == 0).nonzero()[0]
    only = np.empty(len(plan), np.intp)
    only[bare.region[leaves]] = bare.node[leaves]
    alone = (np.bincount(bare.region[leaves], minlength=len(plan)) == 1) & covered[only]
    heads = plan.first[plan.count > 1]
    heads = heads[plan.node[heads] == np.where(alone, only, -1)[plan.region[heads]]]
    dropped = np.zeros(len(plan.node), bool)
    dropped[heads] = True
    return plan.without(dropped)


def material_names(node: Node) -> tuple[str, ...]:
    """The model's own, which is "", and then the others by name. None if it has only its own."""

    def within(node: Node) -> set[str]:
        if isinstance(node, Leaf):
            return {node.material}
        return set().union(*(within(s.node) for s in node.steps if s.node.looks & HAS_MATERIAL))

    return tuple(sorted(within(node) | {""})) if node.looks & HAS_MATERIAL else ()


def uniform(palette: Palette, plan: Plan) -> tuple[Array, Array]:
    """Whether all that shows in each region looks alike, and (regions, channels) how."""
    hidden = ~gather(palette.shows, plan.node)
    hidden[plan.first[plan.count > 0]] = False
    if hidden.any():
        plan = plan.without(hidden)
    leaves = np.flatnonzero(plan.count == 0)
    nodes, regions = gather(plan.node, leaves), gather(plan.region, leaves)
    any_one = np.empty(len(plan), np.intp)
    any_one[regions] = nodes
    found = gather(palette.channels, any_one)
    differs = (gather(palette.channels, nodes) != gather(found, regions)).any(axis=1)
    return np.bincount(regions, differs | palette.textured[nodes], len(plan)) == 0, found


def mix(
    table: Table,
    palettes: Sequence[Palette],
    plan: Plan,
    points: Sequence[Array],
    evaluator: Evaluator,
) -> list[Array]:
    """For each palette, (channels, regions, n), at points that are (regions, 1, n)."""
    work = schedule(table, plan)
    values = evaluator.fill(work, points)
    befores = np.empty((work.joined.shape[1], *values.shape[1:]), values.dtype)
    evaluator.join(work, values, befores)
    found, last = [], None
    for palette in palettes:
        if last is None or not np.array_equal(palette.shows, last.shows):
            own = (befores, values) if len(palettes) == 1 else (befores.copy(), values.copy())
            weights, last = _weigh(table, palette, work, *own), palette
        found.append(_blend(table, palette, weights, points))
    return found


class _Weights(NamedTuple):
    """Of the leaves that show: the first of every region, then any second ones, and so on."""

    nodes: Array
    regions: Array
    values: Array  # (leaves, 1, n)
    starts: list[int]  # of each of those layers, and where the last ends


def _weigh(
    table: Table, palette: Palette, work: Schedule, shares: Array, values: Array
) -> _Weights:
    """`shares` begins as the a of each step. It and `values` are written over."""
    _to_shares(table, palette, work, shares, values)
    # From the last joint back to the first, each takes its share of the weight that is left.
    weights = values
    weights[work.results] = 1
    for _, heads, folds, calls in reversed(work.levels):
        for _, _, a, _, rows in reversed(calls):
            share, left = shares[rows], weights[a]
            share *= left
            left -= share
            if not isinstance(a, slice):
                weights[a] = left
        if calls:
            steps = slice(calls[0].rows.start, calls[-1].rows.stop)
            weights[heads], weights[work.joined[1, steps]] = weights[folds], shares[steps]

    weights = weights[: len(work.nodes)]
    used = np.einsum("lmn->l", weights).nonzero()[0]  # `any` is slow along so short an axis
    regions = gather(np.concatenate([call.regions for call in work.leaves]), used)
    order = stable_order(regions, len(weights))
    starts = run_starts(gather(regions, order))
    layers = np.arange(len(order)) - starts[:-1].repeat(starts[1:] - starts[:-1])
    order = gather(order, stable_order(layers, len(layers)))
    used, starts = gather(used, order), starts_of(np.bincount(layers)).tolist()
    return _Weights(gather(work.nodes, used), gather(regions, order), gather(weights, used), starts)


def _blend(table: Table, palette: Palette, weights: _Weights, points: Sequence[Array]) -> Array:
    nodes, regions, values, starts = weights
    parts = gather(palette.channels, nodes)[:, :, None] * values
    textured = gather(palette.textured, nodes).nonzero()[0]
    for node, which in groups(nodes[textured]):
        at = textured[which]
        own = _own_colors(table, node, [axis[regions[at], 0] for axis in points])
        parts[at] = own.transpose(0, 2, 1) * values[at]
    for start, stop in pairwise(starts[1:]):
        parts[regions[start:stop]] = gather(parts, regions[start:stop]) + parts[start:stop]
    return np.asarray(parts[: starts[1]].transpose(1, 0, 2))


def _to_shares(table: Table, palette: Palette, work: Schedule, a: Array, values: Array) -> None:
    """Write over each step's a with the share of its b, which is still in its slot."""
    nodes, slots = work.joined
    with np.errstate(all="ignore"):
        for index, which in groups(np.where(palette.shows[nodes], table.joint[nodes], -1)):
            if index < 0:
                a[which] = 0
                continue
            own = gather(nodes, which)
            sizes = gather(table.sizing, own)
            own = own[:1] if (sizes == sizes[0]).all() else own
            constants = columns(gather(table.share_constants[index], own), values)
            sides = gather(a, which), gather(values, slots[which])
            a[which] = run(share_tape(table.joints[index]), sides, constants)


def _own_colors(table: Table, node: int, points: list[Array]) -> Array:
    leaf = table.leaf(node)
    kind, numbers = leaf.traced
    inside = [run(t, points, list(t.constants(np.array([numbers]))[0])) for t in kind.coordinates]
    return np.asarray(leaf.body.colors_at(*np.broadcast_arrays(*inside)))  # type: ignore[attr-defined]
