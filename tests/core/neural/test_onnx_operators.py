"""Every operator, on values that depend on the point and on constants, against ONNX's reference."""

import itertools

import numpy as np
import pytest

from gridhop.errors import GridhopError
from gridhop.neural import containers, exact
from gridhop.neural.builder import Builder
from gridhop.neural.evaluate import Evaluator
from gridhop.neural.exact.onnx_operators import OPERATORS

onnx = pytest.importorskip("onnx")
reference = pytest.importorskip("onnx.reference")
pytestmark = pytest.mark.filterwarnings("ignore")

RANDOM = np.random.default_rng(0)
POINTS = RANDOM.uniform(-1, 1, (12, 3)).astype("f4")


def real(*shape):
    return RANDOM.normal(size=shape).astype("f4")


def ints(*numbers):
    return np.array(numbers, "i8")


def one(number, dtype="f4"):
    return np.array(number, dtype)


def N(op, *inputs, **attributes):
    """A node, whose inputs are nodes, arrays, "p" for the point, or "" for none."""
    return op, inputs, attributes


def mixed(*shape):
    return N("Reshape", N("MatMul", "p", real(3, int(np.prod(shape)))), ints(*shape))


X, Y, CUBE = mixed(1, 6), mixed(1, 6), mixed(1, 2, 3, 4)
POSITIVE = N("Add", N("Abs", X), one(0.1))
STEPPED = N("Round", X)
BELOW, ABOVE = N("Less", X, one(0)), N("Greater", Y, one(0))
WHOLE, OTHER = (N("Cast", N("Mul", x, one(9)), to=7) for x in (X, Y))
HASH = N("Mul", WHOLE, ints(2654435761))
ROW = N("Mod", WHOLE, ints(5))
BYTES = N("Cast", N("Abs", WHOLE), to=2)
SQUARE = np.abs(real(2)) + 0.5

CASES = [N(op, X) for op in "Abs Neg Sign Floor Ceil Round Sqrt Exp Log Reciprocal".split()]  # noqa: SIM905
CASES += [N(op, X) for op in ("Sin", "Cos", "Asin", "Acos", "Atan", "Sinh", "Cosh", "Tanh", "Erf")]
CASES += [N(op, X) for op in ("Asinh", "Acosh", "Atanh", "Relu", "Sigmoid", "Mish", "Softsign")]
CASES += [N(op, X) for op in ("HardSwish", "Softplus", "Identity", "Dropout", "Gelu", "Shrink")]
for op in ("LeakyRelu", "Elu", "Celu", "Selu", "Swish", "HardSigmoid", "ThresholdedRelu"):
    CASES += [N(op, X), N(op, X, alpha=0.3), N(op, X, alpha=1.7)]
for op in ("Add", "Sub", "Mul", "Div", "Min", "Max", "Sum", "Mean", "PRelu"):
    CASES += [N(op, X, Y), N(op, X, real(6))]
for op in ("Equal", "Less", "Greater", "LessOrEqual", "GreaterOrEqual"):
    CASES += [N(op, STEPPED, N("Round", Y)), N(op, N("Sqrt", X), one(0.5)), N(op, HASH, ints(0))]
for op in ("Add", "Sub", "Mul", "Min", "Max", "BitwiseAnd", "BitwiseOr", "BitwiseXor"):
    CASES += [N("Mod", N(op, HASH, OTHER), ints(1009))]
for op in ("Sum", "Prod", "Min", "Max", "Mean", "L1", "L2", "SumSquare", "LogSum", "LogSumExp"):
    CASES += [N(f"Reduce{op}", CUBE, ints(-2)), N(f"Reduce{op}", CUBE, ints(1, 3), keepdims=0)]
for padding, aligned, mode in itertools.product(
    ("zeros", "border", "reflection"), (0, 1), ("linear", "nearest")
):
    options = {"padding_mode": padding, "align_corners": aligned, "mode": mode}
    CASES += [N("GridSample", real(2, 2, 4, 5), mixed(2, 1, 2, 2), **options)]
CASES += [
    N("GridSample", real(1, 2, 3, 4, 5), mixed(1, 1, 1, 1, 3)),
    N("Tan", N("Tanh", X)),
    N("Selu", X, gamma=2.0),
    N("HardSigmoid", X, beta=0.1),
    N("Gelu", X, approximate="tanh"),
    N("Shrink", X, lambd=0.2, bias=0.1),
    N("IsNaN", N("Log", X)),
    N("Sum", X, Y, X),
    N("Div", real(6), X),
    N("Div", X, one(0)),
    N("Div", WHOLE, ints(-4)),
    N("Mod", X, one(-0.7), fmod=1),
    N("Mod", WHOLE, ints(-4)),
    N("Mod", WHOLE, ints(4), fmod=1),
    N("Abs", WHOLE),
    N("Mod", N("Mul", N("Cast", WHOLE, to=6), one(805459861, "i4")), one(1009, "i4")),
    N("BitShift", BYTES, one(5, "u1"), direction="LEFT"),
    N("BitShift", BYTES, one(1, "u1"), direction="RIGHT"),
    *(N("Pow", X, exponent) for exponent in (one(2), one(3), one(0.5), one([1, 2, 3, 2, 0, -1]))),
    N("Pow", one(2), X),
    *(N(op, BELOW, ABOVE) for op in ("And", "Or", "Xor")),
    N("Not", BELOW),
    N("Where", BELOW, N("Sqrt", N("Neg", X)), N("Log", X)),
    N("Where", BELOW, one(np.inf), X),
    N("Where", real(6) > 0, N("Sqrt", X), Y),
    N("Where", BELOW, WHOLE, OTHER),
    N("Gather", N("Sqrt", X), ints(1), axis=1),  # NaN beside it must not leak in
    N("ReduceSum", N("Log", CUBE), ints(1)),
    N("Clip", X, one(-0.3), one(0.4)),
    N("Clip", X, "", one(0.4)),
    N("Clip", X, one(0.5), one(0.1)),
    *(N("Cast", N("Mul", X, one(3)), to=kind) for kind in (6, 7, 11)),
    N("Cast", STEPPED, to=9),
    N("CastLike", N("Mul", X, one(3)), ints(1)),
    N("ReduceSum", CUBE),
    N("ReduceSum", CUBE, noop_with_empty_axes=1),
    N("ReduceMax", WHOLE),
    *(N(op, CUBE, axis=axis) for op in ("Softmax", "LogSoftmax") for axis in (1, -1)),
    N("CumSum", CUBE, one(2, "i8")),
    N("CumSum", CUBE, one(-1, "i8"), exclusive=1, reverse=1),
    N("LpNormalization", CUBE, axis=2),
    N("LpNormalization", POSITIVE, p=1),
    *(N("MatMul", CUBE, w) for w in (real(4), real(4, 2), real(2, 4, 5), mixed(4, 2))),
    *(N("MatMul", w, CUBE) for w in (real(3), real(5, 3))),
    N("Gemm", X, real(4, 6), real(4), transB=1, alpha=0.5, beta=2.0),
    N("Gemm", real(1, 2), X, transA=1),
    N("Einsum", CUBE, real(3, 5), equation="nabc,bd->ndc"),
    N("Einsum", CUBE, real(4, 2), equation="...c,cd"),
    N("Einsum", X, Y, real(6, 6), equation="ni,nj,ij->n"),
    N("Einsum", mixed(1, 3, 3), equation="nii->ni"),
    N("Conv", mixed(1, 4, 1), real(6, 2, 1), real(6), group=2),
    N("Conv", mixed(1, 4, 1, 1), real(2, 4, 1, 1), kernel_shape=[1, 1]),
    N("BatchNormalization", CUBE, real(2), real(2), real(2), SQUARE, epsilon=0.1),
    N("LayerNormalization", X, real(6), real(6), epsilon=0.1),
    N("LayerNormalization", CUBE, real(3, 4), axis=-2),
    N("RMSNormalization", CUBE, real(4)),
    N("Concat", X, real(1, 2), Y, axis=-1),
    N("Concat", WHOLE, OTHER, axis=0),
    N("Transpose", CUBE),
    N("Transpose", CUBE, perm=[0, 3, 1, 2]),
    N("Softmax", N("Flatten", CUBE, axis=-2)),
    N("Softmax", N("Squeeze", CUBE, ints(0)), axis=0),
    N("Softmax", N("Unsqueeze", CUBE, ints(0, -1)), axis=2),
    N("Softmax", N("Reshape", CUBE, ints(1, 0, -1))),
    N("Expand", X, ints(2, 1, 1)),
    N("Tile", X, ints(2, 3)),
    N("Slice", CUBE, ints(1, -1), ints(99, -99), ints(2, 3), ints(1, -2)),
    N("Split", CUBE, ints(1, 3), axis=-1),
    N("Split", CUBE, axis=2, num_outputs=2),
    N("Pad", X, ints(0, 1, 0, 2), one(0.5)),
    *(N("Pad", X, ints(2, 1), "", ints(-1), mode=mode) for mode in ("edge", "reflect", "wrap")),
    N("Gather", CUBE, ints([2, -1], [0, 0]), axis=-1),
    N("Gather", real(5, 2), N("Sub", ROW, ints(2))),
    N("Gather", real(2, 5, 3), ROW, axis=1),
    N("Gather", real(9), N("Gather", ints(4, 8, 1, 0, 3), ROW)),
    N("GatherElements", X, ints([5, 0, -2]), axis=1),
    N("GatherElements", real(5, 6), ROW),
    N("GatherND", CUBE, ints([0, 1, 2], [0, 0, -1])),
    N("GatherND", mixed(2, 3, 4), ints([1], [2]), batch_dims=1),
    N("GatherND", real(5, 5, 2), N("Reshape", ROW, ints(3, 2))),
    N("ScatterND", mixed(4, 6), ints([2]), X),
    N("Mul", X, N("Cast", N("Shape", CUBE, start=1, end=2), to=1)),
    N("Mul", X, N("Cast", N("Size", CUBE), to=1)),
    N("Mul", X, N("Constant", value_float=2.0)),
    N("Mul", X, N("Constant", value_floats=[1.0, 2, 3, 4, 5, 6])),
    N("Add", X, N("ConstantOfShape", ints(2, 1), value=onnx.numpy_helper.from_array(one([3])))),
    N("Add", X, N("Range", one(1), one(3.9), one(0.5))),
]


def model_of(case, opset=24, point=None, domain=""):
    """With `point` given, the case is all constants, and is added to nothing times the input."""
    nodes, tensors, made = [], [], {}

    def emit(thing):
        if isinstance(thing, str) and (point is None or thing != "p"):
            return thing
        if id(thing) not in made:
            made[id(thing)] = name = f"v{len(made)}"
            if not isinstance(thing, tuple):
                array = point if isinstance(thing, str) else thing
                tensors.append(onnx.numpy_helper.from_array(array, name))
            else:
                op, inputs, attributes = thing
                outputs = [f"{name}_first", name] if op == "Split" else [name]
                own = {"domain": domain} if thing is case else {}
                names = [emit(each) for each in inputs]
                nodes.append(onnx.helper.make_node(op, names, outputs, **attributes, **own))
        return made[id(thing)]

    result = emit(case)
    if point is not None:
        tensors.append(onnx.numpy_helper.from_array(np.zeros(3, "f4"), "zeros"))
        nodes.append(onnx.helper.make_node("MatMul", ["p", "zeros"], ["nothing"]))
        nodes.append(onnx.helper.make_node("Cast", [result], ["real"], to=1))
        nodes.append(onnx.helper.make_node("Add", ["real", "nothing"], [result := "sum"]))
    inputs = [onnx.helper.make_tensor_value_info("p", 1, [1, 3])]
    outputs = [onnx.helper.make_empty_tensor_value_info(result)]
    graph = onnx.helper.make_graph(nodes, "case", inputs, outputs, tensors)
    return onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", opset)])


def ours(model, points):
    body, builder = exact.body(containers.read(model.SerializeToString()), []), Builder()
    outputs = body.run(builder.point, {})
    graphs = (builder.finish(outputs.take([n]).shifted(1)) for n in range(len(outputs)))
    return np.array([Evaluator(graph, np.zeros(0, "f4"))(points) - 1 for graph in graphs]).T


def theirs(model, points):
    session = reference.ReferenceEvaluator(model)
    return np.array([session.run(None, {"p": point[None]})[0].ravel() for point in points], float)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_against_the_reference(case):
    expected = theirs(model_of(case), POINTS)
    np.testing.assert_allclose(ours(model_of(case), POINTS), expected, rtol=2e-4, atol=2e-5)
    if case[0] != "GridSample":
        found = ours(model_of(case, point=POINTS[:1]), POINTS[:1])
        np.testing.assert_allclose(found, expected[:1], rtol=2e-4, atol=2e-5)


def test_no_operator_is_left_out():
    def ops(thing):
        return {thing[0]}.union(*map(ops, thing[1])) if isinstance(thing, tuple) else set()

    assert set().union(*map(ops, CASES)) == set(OPERATORS)


@pytest.mark.parametrize(
    ("case", "opset"),
    [
        (N("ReduceSum", CUBE, axes=[2]), 11),
        (N("Squeeze", N("Unsqueeze", X, axes=[0]), axes=[1]), 11),
        (N("Clip", X, max=0.2), 6),
        (N("Slice", X, starts=[1], ends=[3], axes=[1]), 9),
        (N("Pad", X, pads=[0, 1, 0, 0], value=2.0), 10),
    ],
)
def test_attributes_of_older_opsets(case, opset):
    model = model_of(case, opset)
    np.testing.assert_allclose(ours(model, POINTS), theirs(model, POINTS), atol=2e-5)


def test_softmax_once_spanned_all_later_axes():
    flat = model_of(N("Softmax", N("Flatten", CUBE, axis=2)))
    found = ours(model_of(N("Softmax", CUBE, axis=2), 11), POINTS)
    np.testing.assert_allclose(found, theirs(flat, POINTS), atol=2e-5)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (N("Relu", X, leak=0.1), "attribute 'leak'"),
        (N("Add", X, Y, axis=1), "attribute 'axis'"),
        (N("Gelu", X, approximate="sigmoid"), "`approximate` is 'sigmoid'"),
        (N("GridSample", real(1, 1, 4, 4), mixed(1, 1, 1, 2), mode="cubic"), "`mode` is 'cubic'"),
        (N("Conv", mixed(1, 4, 1), real(2, 4, 1), pads=[1, 1]), "no padding"),
        (N("BatchNormalization", X, *[real(6)] * 4, training_mode=1), "training mode"),
        (N("Dropout", X, one(0.5), one(True, "?")), "training mode"),
        (N("ScatterND", X, ints([0]), X, reduction="add"), "`reduction` is 'add'"),
        (N("Cast", X, to=8), "`to` is 8"),
        (N("Pow", X, Y), "constant base"),
        (N("Tile", real(1000), ints(10**6)), "too large.*limit is 4,000,000"),
        (N("Tile", real(1000, 4), ints(10**9, 0)), "too large"),
        (N("Tile", X, ints(1, 2000)), "12,000 outputs.*limits are 8,192"),
    ],
)
def test_what_is_not_understood_is_refused(case, message):
    with pytest.raises(GridhopError, match=f"the {case[0]} node.*{message}"):
        ours(model_of(case), POINTS)


def test_an_operator_of_another_domain_is_not_taken_for_its_namesake():
    with pytest.raises(GridhopError, match="the com.example.Relu node"):
        ours(model_of(N("Relu", X), domain="com.example"), POINTS)
