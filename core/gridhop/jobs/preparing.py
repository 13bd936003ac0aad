"""From a shape and its settings to what meshing is given: nodes, a lattice and a backend."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridhop import backends
from gridhop.errors import GridhopError
from gridhop.field.memo import Entries, Memo
from gridhop.field.nodes import Fold, Leaf, Node, bounding_box
from gridhop.field.tighten import TIGHT, tighten
from gridhop.jobs.settings import Settings
from gridhop.mesh import Mesh, Stats
from gridhop.meshing.backend import Backend
from gridhop.meshing.grid import MAX_RESOLUTION, Grid
from gridhop.meshing.local import Kept
from gridhop.meshing.piece import Piece
from gridhop.meshing.pipeline import Model, Options
from gridhop.meshing.sampling.calls import Calls
from gridhop.meshing.sampling.dense import MARCHING
from gridhop.meshing.thin import Advice
from gridhop.shapes.resolving import resolve
from gridhop.shapes.shape import Shape, lower_root
from gridhop.steps import Steps, quietly

_FARTHEST = 1e15  # single precision must square a distance
_SECONDS = 4e-9  # of NumPy, for each cell of the bounds' faces and each operation: very roughly
_CROWD = 5  # leaves in a brick's plan, likewise
_LEAST_FILLED = 0.4  # of the cells along automatic bounds


@dataclass
class History:
    """What one mesh leaves for the next."""

    lowered: Entries = field(default_factory=dict)
    resolved: dict[Any, Any] = field(default_factory=dict)
    calls: Calls = field(default_factory=lambda: Calls(remembers=True))
    kept: Kept | None = None


def lower(shape: Shape, history: History | None) -> Node | None:
    if history is None:
        return lower_root(shape)
    memo = Memo(history.lowered)
    root = lower_root(shape, memo)
    history.lowered = memo.close()
    return root


def given_box(root: Node, settings: Settings) -> tuple[Node, Any]:
    """The node to mesh, and the box that the settings or the shape itself state, if any."""
    box = None if settings.bounds is None else np.array(settings.bounds)
    if isinstance(root, Fold) and (window := root.window) is not None:
        box = window if box is None else box
        slack = 1e-6 * (window[1] - window[0])
        if (box[0] >= window[0] - slack).all() and (box[1] <= window[1] + slack).all():
            root = root.steps[0].node  # the lattice's own caps do the cutting, and do it exactly
    return root, box


def lay_out(root: Node | None, settings: Settings) -> Steps[tuple[Node | None, Grid | None]]:
    """The node to mesh, and its lattice."""
    if root is None:
        return None, None
    root, box = given_box(root, settings)
    if box is not None:
        longest = float((box[1] - box[0]).max())
        return root, Grid(box, settings.cell_size or longest / settings.resolution)
    box = yield from quietly(tighten(root, bounding_box(root)))
    if (box[0] > box[1]).any() or (box[0] == box[1]).all():
        return root, None
    if endless := [axis for axis, side in zip("xyz", box.T, strict=True) if np.isinf(side).any()]:
        inverted = len(endless) == 3 and isinstance(root, Leaf) and root.body.slope() is None
        hint = "; if the formula is inside out, swap its two sides" if inverted else ""
        raise GridhopError(
            f"no end to the shape was found along {', '.join(endless)}; "
            f"give bounds, or intersect it with a finite shape{hint}"
        )
    if (reach := abs(box).max()) > _FARTHEST:
        raise GridhopError(
            f"the model reaches {reach:.3g} from the origin, and the limit is {_FARTHEST:g}; "
            "scale it down"
        )
    return root, Grid.around(box, settings.resolution, settings.cell_size)


def held_lattice(root: Node | None, settings: Settings, history: History | None) -> Grid | None:
    """The last lattice, if it is this model's too unless its bounds tighten: see `fills`."""
    if not (root and history and history.kept) or given_box(root, settings)[1] is not None:
        return None
    box, grid = bounding_box(root), history.kept.model.grid
    if not (np.isfinite(box).all() and (box[0] < box[1]).all()):
        return None
    same = grid.matches(Grid.around(box, settings.resolution, settings.cell_size))
    return grid if same else None


def fills(root: Node, grid: Grid, piece: Piece | None) -> bool:
    """Whether the mesh shows that the bounds would not tighten, which costs more to find out."""
    sides = np.diff(bounding_box(root), axis=0)[0]
    if piece is None:
        return False
    length = np.ptp(piece.vertices[:: 1 + len(piece.vertices) // 8192, sides.argmax()])
    return bool(length - 4 * grid.cell >= TIGHT * sides.max())


def slack_advice(root: Node, grid: Grid, piece: Piece, settings: Settings) -> Advice | None:
    """For automatic bounds that stayed far too large: a close cut cannot be proved to be whole."""
    if settings.cell_size or not root.trusted or given_box(root, settings)[1] is not None:
        return None
    for points in (piece.vertices[:: 1 + len(piece.vertices) // 256], piece.vertices):
        cells = max(float(np.ptp(axis)) for axis in points.T) / grid.cell + 1
        if cells > _LEAST_FILLED * settings.resolution:
            return None
    resolution = min(8 * math.ceil(settings.resolution**2 / cells / 8), MAX_RESOLUTION)
    text = f"the solid spans only {cells:.0f} of the {settings.resolution} cells, as no tighter "
    return Advice(
        f"{text}bounds could be proved; give bounds, or resolution {resolution}", resolution
    )


def backend_for(
    settings: Settings, interactive: bool, root: Node | None, grid: Grid | None
) -> Backend:
    seconds = 0.0
    if root and grid:
        (x, y, z), crowd = grid.cells, 1
        node: Node = root
        while not isinstance(node, Leaf):
            crowd *= len(node.steps)
            node = node.steps[0].node
        cost = min(len(node.traced[0].tape.instructions), 1000) * min(crowd, _CROWD) + MARCHING
        seconds = (x * y + y * z + z * x) * cost * _SECONDS
    return backends.choose(
        settings.backend, settings.device, interactive, seconds, bool(root and root.costly)
    )


def options_of(settings: Settings, backend: Backend, interactive: bool) -> Options:
    how = settings.style, settings.normals, settings.method, settings.interpolate
    return Options(*how, backend, interactive)


def model_of(
    root: Node,
    grid: Grid,
    options: Options,
    history: History | None,
    warnings: list[str],
    advised: list[int] | None = None,
) -> Steps[Model]:
    root = yield from resolve(
        root, grid, history.resolved if history else None, options, warnings, advised
    )
    return Model(root, grid, options, history.calls if history else None)


def as_mesh(piece: Piece, model: Model, stats: Stats) -> Mesh:
    looks = piece.colors, piece.normals
    return Mesh(piece.vertices, piece.faces, *looks, stats, piece.materials, model.materials)


def empty_mesh(settings: Settings, stats: Stats) -> Mesh:
    sides = 4 if settings.style == "quads" else 3
    return Mesh(np.empty((0, 3), np.float32), np.empty((0, sides), np.int32), stats=stats)
