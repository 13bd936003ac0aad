"""Fuzzes the network readers with atheris: any outcome but a network or a GridhopError is a bug.

python tests/fuzz/fuzz_networks.py seed CORPUS     # needs torch, onnx and pyfive
python tests/fuzz/fuzz_networks.py CORPUS -max_total_time=120 -timeout=10 -rss_limit_mb=1500
python tests/fuzz/fuzz_networks.py keep CRASH NAME # into findings/, which the tests load
"""

import io
import sys
import warnings
import zipfile
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["gridhop.neural"]):
    from gridhop.errors import GridhopError
    from gridhop.neural import Network, containers, guessing, loading, storage  # noqa: F401

HERE = Path(__file__).parent
SAMPLES = HERE.parent / "core" / "neural" / "data"
SEPARATOR = b"\n--member--\n"
OPS = ["Add", "Div", "Max", "Pow", "Sqrt", "Elu", "Clip", "Where", "Greater", "MatMul", "Gemm"]
OPS += ["Concat", "Reshape", "Expand", "Tile", "Gather", "Slice", "Split", "Unsqueeze", "Flatten"]
OPS += ["Transpose", "Shape", "ConstantOfShape", "Range", "ReduceMax", "ReduceL2", "PRelu"]


def as_file(data):
    """Zip members are fuzzed unpacked, or checksums would stop every change at the door."""
    if data.startswith(b"GRAPH"):
        return random_graph(atheris.FuzzedDataProvider(data[5:]))
    if not data.startswith(SEPARATOR):
        return data
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for member in data.split(SEPARATOR)[1:]:
            name, _, content = member.partition(b"\n")
            archive.writestr("m" + name[:99].decode("latin-1").replace("\0", ""), content)
    return stream.getvalue()


def random_graph(source):
    """A well-formed ONNX file of ill-matched operators, which changed bytes would seldom give."""
    from onnx import helper, numpy_helper

    def number():
        return source.PickValueInList([0, 1, 1, 2, 3, 3, -1, -2, 50, 2000, 10**5, 2**31, 2**62])

    def numbers():
        return [number() for _ in range(source.ConsumeIntInRange(1, 3))]

    constants = [np.array(numbers()) for _ in range(3)] + [np.array(number())]
    constants += [np.ones((3, 3), "f4"), np.ones((1, 1), "f4"), np.ones((3, 0), "f4")]
    stored = [numpy_helper.from_array(array, f"c{n}") for n, array in enumerate(constants)]
    names, nodes = ["x", *(tensor.name for tensor in stored)], []
    for n in range(source.ConsumeIntInRange(1, 6)):
        inputs = [source.PickValueInList(names) for _ in range(source.ConsumeIntInRange(1, 3))]
        options = {"axis": number(), "alpha": source.PickValueInList([1.0, 0.5, 1e38])}
        nodes.append(helper.make_node(source.PickValueInList(OPS), inputs, [f"v{n}"], **options))
        names += [f"v{n}"] * 3
    ends = [[helper.make_tensor_value_info(name, 1, [1, 3])] for name in ("x", names[-1])]
    return helper.make_model(helper.make_graph(nodes, "", *ends, stored)).SerializeToString()


def unpacked(data):
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = archive.namelist()
    return b"".join(SEPARATOR + name.encode() + b"\n" + archive.read(name) for name in names)


def load(data):
    try:
        contents = containers.read(as_file(data))
        network = loading.from_contents(contents, {"domain": "1"})
    except GridhopError as error:
        assert "memory" not in str(error).lower(), error
        return
    assert network(np.zeros((2, 3))).shape == (2,)
    assert Network.from_bytes(network.to_bytes()) == network


def load_or_save(data):
    try:
        load(data)
    except Exception:
        Path("crash").write_bytes(data)  # atheris may exit before libFuzzer has written it
        raise


def seed(corpus):
    import torch

    nn = torch.nn
    dense = [nn.utils.weight_norm(nn.Linear(3, 4)), nn.Linear(4, 4), nn.Linear(4, 1)]
    model = nn.Sequential(
        dense[0], nn.BatchNorm1d(4), nn.Softplus(9), dense[1], nn.LayerNorm(4), nn.GELU(), dense[2]
    ).eval()

    class Encoded(nn.Module):
        def forward(self, x):
            waves = (x[..., None] * torch.tensor([1.0, 2.0])).flatten(-2).sin().split(3, -1)
            code = torch.ones(1, 1).expand(x.shape[0], 1)
            return torch.cat([waves[0][:, :2] + waves[1].norm(dim=1, keepdim=True), code], 1)

    def written(write):
        stream = io.BytesIO()
        write(stream)
        return stream.getvalue()

    def exported(opset):
        whole, x = nn.Sequential(Encoded(), model), (torch.rand(2, 3),)
        return written(lambda f: torch.onnx.export(whole, x, f, dynamo=False, opset_version=opset))

    arrays = {name: tensor.numpy() for name, tensor in model.state_dict().items()}
    checkpoint = {"net": model.state_dict(), "act": "relu", "bounds": np.ones(1)}
    files = {
        "module": unpacked(written(lambda f: torch.save(model, f))),
        "zip": written(lambda f: torch.save(checkpoint, f)),
        "legacy": written(
            lambda f: torch.save(checkpoint, f, _use_new_zipfile_serialization=False)
        ),
        "npz": unpacked(written(lambda f: np.savez(f, activation="relu", **arrays))),
        "onnx-11": exported(11),
        "onnx-20": exported(20),
        "graph": b"GRAPH" + np.random.default_rng(0).bytes(60) * 2,
        "ours": (SAMPLES / "version-1.safetensors").read_bytes(),
        "hdf5": (SAMPLES / "branching.h5").read_bytes(),
    }
    corpus.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        (corpus / name).write_bytes(data)


def first_guess(search):
    """The search only repeats one trial with other answers, and would take all the time."""
    answers = tuple(min(costs, key=costs.get) for costs in search._costs)
    return [(yield from search.result(answers, 8))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "seed":
        seed(Path(sys.argv[2]))
    elif sys.argv[1] == "keep":
        (HERE / "findings" / sys.argv[3]).write_bytes(as_file(Path(sys.argv[2]).read_bytes()))
    else:
        guessing.search.Search.best = first_guess
        atheris.Setup(sys.argv, load_or_save)
        atheris.Fuzz()
