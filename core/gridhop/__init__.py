"""Fast, watertight meshes from signed distance shapes, formulas and neural networks.

The names in `__all__` are the public interface. Submodules are not.
"""

from gridhop.errors import GridhopError, GridhopWarning
from gridhop.examples import example
from gridhop.files import load, save
from gridhop.jobs.polygonize import polygonize
from gridhop.jobs.remesher import Remesher
from gridhop.mesh import Mesh
from gridhop.shapes.combine import difference, emboss, engrave, groove, intersection, union
from gridhop.shapes.copies import CurveArray as curve_array
from gridhop.shapes.copies import LinearArray as linear_array
from gridhop.shapes.copies import Mirror as mirror
from gridhop.shapes.copies import RadialArray as radial_array
from gridhop.shapes.copies import Scatter as scatter
from gridhop.shapes.drawn import Extrude as extrude
from gridhop.shapes.drawn import Revolve as revolve
from gridhop.shapes.drawn import Tube as tube
from gridhop.shapes.formula import Formula as formula
from gridhop.shapes.lattices import Diamond as diamond
from gridhop.shapes.lattices import Gyroid as gyroid
from gridhop.shapes.lattices import Infill as infill
from gridhop.shapes.lattices import SchwarzP as schwarz_p
from gridhop.shapes.lattices import Struts as struts
from gridhop.shapes.learned import fit, from_module
from gridhop.shapes.meshed import from_mesh
from gridhop.shapes.modifiers import Noise as noise
from gridhop.shapes.primitives import Box as box
from gridhop.shapes.primitives import Capsule as capsule
from gridhop.shapes.primitives import Cone as cone
from gridhop.shapes.primitives import Cylinder as cylinder
from gridhop.shapes.primitives import Ellipsoid as ellipsoid
from gridhop.shapes.primitives import HalfSpace as half_space
from gridhop.shapes.primitives import Octahedron as octahedron
from gridhop.shapes.primitives import Prism as prism
from gridhop.shapes.primitives import Pyramid as pyramid
from gridhop.shapes.primitives import RoundCone as round_cone
from gridhop.shapes.primitives import Sphere as sphere
from gridhop.shapes.primitives import Torus as torus
from gridhop.shapes.sampled import FromFunction as from_function
from gridhop.shapes.shape import Group as group
from gridhop.shapes.shape import Shape
from gridhop.shapes.volume import from_volume
from gridhop.shapes.walls import Offset as offset
from gridhop.shapes.walls import Shell as shell
from gridhop.shapes.warps import Bend as bend
from gridhop.shapes.warps import Elongate as elongate
from gridhop.shapes.warps import Taper as taper
from gridhop.shapes.warps import Twist as twist

__version__ = "0.2.0"

__all__ = [
    "GridhopError", "GridhopWarning", "Mesh", "Remesher", "Shape",
    "example", "fit", "load", "polygonize", "save",
    "difference", "emboss", "engrave", "groove", "group", "intersection", "union",
    "box", "capsule", "cone", "cylinder", "ellipsoid", "extrude", "formula", "from_function",
    "gyroid", "half_space", "octahedron", "prism", "pyramid", "revolve", "round_cone", "sphere",
    "torus", "tube", "from_mesh", "from_module", "from_volume",
    "bend", "elongate", "linear_array", "mirror", "noise", "offset", "radial_array", "shell",
    "taper", "twist",
    "diamond", "schwarz_p", "struts", "curve_array", "infill", "scatter",
]  # fmt: skip
