"""The one door for a program that embeds Gridhop, such as its Blender add-on.

Unlike `gridhop`'s own names these are not public: a host ships with the version it was made for.
"""

from collections.abc import Sequence
from typing import TextIO

from gridhop import examples, memory, steps
from gridhop.arrays import Array
from gridhop.backends.edges import edges_of
from gridhop.batch import signals
from gridhop.batch.hooks import Host, Selection
from gridhop.batch.source import Source
from gridhop.batch.task import Stage, Task, cause_of
from gridhop.errors import suggest
from gridhop.files import Scene, load_scene, save_scene
from gridhop.files.surfaces import is_mesh
from gridhop.files.text import BLEND_MARKS
from gridhop.files.volumes import (
    VOLUME_ENDINGS,
    VOLUME_OVERRIDES,
    is_volume,
    load_volume,
    remember_volume,
)
from gridhop.jobs.drag.drag import Drag, coarse_settings
from gridhop.jobs.drag.pace import Pace
from gridhop.jobs.drag.pieces import Piece
from gridhop.jobs.polygonize import MeshJob
from gridhop.jobs.settings import Settings
from gridhop.mesh import Stats, reduced, reducing
from gridhop.meshing.edges import CREASE, Edges
from gridhop.neural import (
    OVERRIDES,
    FitJob,
    Network,
    adjusted,
    is_network,
    load_steps,
    picture,
    remember,
    store_answers,
)
from gridhop.paths import atomic_file
from gridhop.reduction import Decimator, Request, Target
from gridhop.shapes import MODIFIERS, SHAPES, Group, Modifier, Param, rotation
from gridhop.shapes.handles import Handle, handles
from gridhop.shapes.meshed import FromMesh
from gridhop.shapes.sampled import Neural
from gridhop.shapes.shape import MAX_DEPTH, joining_params
from gridhop.shapes.volume import FromVolume
from gridhop.shapes.warps import unwarped
from gridhop.surfaces.data import MeshData
from gridhop.volumes.data import VolumeData
from gridhop.writers import WRITERS, Look, Polygons, plain_name, write_mesh

__all__ = [
    # Basics
    "Array",
    "memory",
    "steps",
    "suggest",
    # Shapes and their declarations
    "MAX_DEPTH",
    "MODIFIERS",
    "SHAPES",
    "Group",
    "Handle",
    "Modifier",
    "Param",
    "handles",
    "joining_params",
    "rotation",
    "unwarped",
    # Meshes and volumes as shapes
    "VOLUME_ENDINGS",
    "VOLUME_OVERRIDES",
    "FromMesh",
    "FromVolume",
    "MeshData",
    "VolumeData",
    "is_mesh",
    "is_volume",
    "load_volume",
    "remember_volume",
    # Meshing
    "CREASE",
    "Edges",
    "MeshJob",
    "Settings",
    "Stats",
    "edges_of",
    "Drag",
    "coarse_settings",
    "Pace",
    "Piece",
    # Reduction
    "Target",
    "Decimator",
    "Request",
    "reduced",
    "reducing",
    # Networks
    "OVERRIDES",
    "Network",
    "Neural",
    "is_network",
    "remember",
    "adjusted",
    "load_steps",
    "picture",
    "store_answers",
    # Fitting
    "FitJob",
    # Files
    "BLEND_MARKS",
    "Look",
    "Polygons",
    "Scene",
    "examples",
    "load_scene",
    "save_scene",
    "write_mesh",
    # The command line
    "WRITERS",
    "Host",
    "Selection",
    "Source",
    "Stage",
    "Task",
    "atomic_file",
    "cause_of",
    "plain_name",
    "run_command",
    "signals",
]


def run_command(argv: Sequence[str], host: Host, out: TextIO) -> int:
    """The `gridhop` command, with this host's steps in place of plain Python's."""
    from gridhop import cli  # here, so that a host's start does not pay for it

    return cli.main(argv, host, out)
