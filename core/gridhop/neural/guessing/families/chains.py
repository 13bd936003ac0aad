"""Families whose network is a chain of layers. The first that matches is taken."""

from gridhop.neural.guessing.families.recipe import Family

# IGR's network, as IDR passed it on.
_IDR = {"activation": "softplus:100", "encoding": "x,sin,cos::1:fwa", "skip": "hidden,input/sqrt2"}
_DEEPSDF = {"activation": "relu", "skip": "hidden,input", "latent_order": "first"}

FAMILIES = (
    Family(
        "NeuS",
        (r"sdf_network(_fine)?\.lin0\.",),
        _IDR | {"output": "0", "domain": "-1.01,1.01"},
        fills_box=True,
        scale="sdf_network.scale",
    ),
    Family(
        "IDR or VolSDF",
        (r"implicit_network\.lin0\.",),
        _IDR | {"output": "0", "latent_order": "last"},
    ),
    Family(
        "IDR's network",  # a distance and a vector of features, under any name
        (r"lin0\.", r"lin\d\.weight(_v)? \((65|129|257|513), (64|128|256|512)\)"),
        _IDR | {"output": "0", "latent_order": "last"},
    ),
    # The forks of DeepSDF that added a setting for the dimension also dropped its tanh.
    Family(
        "DeepSDF for lattices",
        (r"lin0\.",),
        _DEEPSDF | {"final": "none"},
        setting="geom_dimension",
        certain=True,
        fills_box=True,
    ),
    Family(
        "MeshSDF",
        (r"lin0\.",),
        _DEEPSDF | {"final": "tanh", "encoding": "cos,sin::pi:wfa"},
        setting="fourier_degree",
        fills_box=True,
    ),
    Family(
        "DeepSDF",
        (r"lin0\.",),
        _DEEPSDF | {"final": "tanh"},
        setting="networkarch|codelength",
        certain=True,
        fills_box=True,
    ),
    Family(
        "DeepSDF with a skip layer",
        (r"skip_layer\.0\.", r"final_layer\.0\."),
        _DEEPSDF | {"final": "tanh"},
    ),
    Family(
        "overfitSDF",
        (r"(^|\.)dense\.kernel \(3, 32\)", r"dense_8\.kernel \(32, 1\)"),
        {"final": "tanh"},
    ),
    Family(
        "SIREN",
        (r"(^|\.)net\.net\.0\.0\.weight",),
        {"activation": "sine@30", "final": "none"},
        fills_box=True,
    ),
    Family(
        "PyTorch3D's implicit function",
        (r"implicit_fn\.",),
        {"activation": "relu", "encoding": "sin,cos,x::1:waf", "domain": "-1.5,1.5"},
    ),
    Family(
        "random-fourier-features-pytorch",
        (r"(?i)(enc|ffl|fourier|gauss|rff)\w*\.(?-i:b) \(\d+, 3\)",),
        {"encoding": "cos,sin::2pi"},
    ),
    Family(
        "STORM's regression network",
        (r"(^|\.)layers\.0\.0\.0\.weight", r"(^|\.)layers\.0\.1\.0\.weight"),
        {"activation": "relu", "encoding": "x,sin,cos:1:1:fwa", "skip": "hidden,input"}
        | {"latent_order": "first,encoded", "output": "min"},
    ),
)
