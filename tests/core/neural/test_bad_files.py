import io
import json
import pickle
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest

from gridhop.errors import GridhopError
from gridhop.neural import load_network

from .handmade import octahedron_weights, write_npz

DATA = Path(__file__).parent / "data"
FINDINGS = sorted((Path(__file__).parents[2] / "fuzz" / "findings").glob("*"))


@pytest.fixture
def refused(tmp_path):
    """Checks that bytes get an error that names the file, without much memory being taken."""

    def check(data, message=""):
        (tmp_path / "bad").write_bytes(data)
        tracemalloc.start()
        try:
            with pytest.raises(GridhopError, match=f"bad: .*({message})"):
                load_network(tmp_path / "bad")
            assert tracemalloc.get_traced_memory()[1] < 100e6
        finally:
            tracemalloc.stop()

    return check


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return stream.getvalue()


def safetensors(header, data=b""):
    text = json.dumps(header).encode()
    return len(text).to_bytes(8, "little") + text + data


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"solid cube", "not a network file"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (zipped({"notes.txt": "hello"}), "holds no PyTorch"),
        (zipped({"m/data.pkl": pickle.dumps({"epoch": 3})}), "no network's layers"),
        (b"\xff\xff\xff\xff\0\0\0\0{}", "past its end"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_named_for_what_they_are(refused, data, message):
    refused(data, message)


def test_missing_and_huge_files(tmp_path):
    with pytest.raises(GridhopError, match="no such file"):
        load_network(tmp_path / "absent")
    with open(tmp_path / "sparse", "wb") as stream:
        stream.truncate(9 << 30)
    with pytest.raises(
        GridhopError, match="too large: 9.0 GB, and the limit for a network is 8 GB"
    ):
        load_network(tmp_path / "sparse")


@pytest.mark.parametrize("name", ["version-1.safetensors", "branching.h5", "branching.keras"])
def test_truncated_samples(refused, name):
    data = (DATA / name).read_bytes()
    for part in (0.01, 0.3, 0.6):
        refused(data[: int(part * len(data))])


@pytest.mark.parametrize("zipped", [True, False])
def test_truncated_torch_files(refused, saved, zipped):
    torch = pytest.importorskip("torch")
    state = {name: torch.tensor(array) for name, array in octahedron_weights().items()}
    data = saved(state, _use_new_zipfile_serialization=zipped).read_bytes()
    for size in (*range(40, len(data), 197), len(data) - 1):
        refused(data[:size], "truncated or damaged")


def test_tensors_that_claim_more_than_the_file_holds(refused, saved):
    refused(
        safetensors({"w": {"dtype": "F32", "shape": [10**6] * 2, "data_offsets": [0, 0]}}), "'w'"
    )
    header = io.BytesIO()
    fields = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    refused(zipped({"w.npy": header.getvalue()}), "'w' has shape")
    refused(zipped({"w.npy": bytes(80 << 20)}), "far more than the file can hold")
    repeated = pytest.importorskip("torch").zeros(1).expand(10**5, 10**5)
    refused(saved({"weight": repeated}).read_bytes(), "far more than the file can hold")


def test_pickles_that_nest_or_multiply(refused, tmp_path):
    doubling = [None]
    for _ in range(30):
        doubling = [doubling, doubling]
    (tmp_path / "bad").write_bytes(zipped({"m/data.pkl": pickle.dumps(doubling)}))
    with pytest.raises(GridhopError, match="too many objects"):
        load_network(tmp_path / "bad")
    refused(zipped({"m/data.pkl": b"\x80\x02]" + b"\x85" * 20_000 + b"."}), "too deeply")


def test_hdf5_that_refers_to_itself_or_claims_too_much(refused):
    h5py, _ = pytest.importorskip("h5py"), pytest.importorskip("pyfive")
    looped, huge = io.BytesIO(), io.BytesIO()
    with h5py.File(looped, "w") as file:
        group = file.create_group("a")
        group["again"] = group
    refused(looped.getvalue(), "refer to themselves")
    with h5py.File(huge, "w") as file:
        file.create_dataset("dense/kernel", (10**5, 10**5), "f4", chunks=(10, 10))
    refused(huge.getvalue(), "far more than the file can hold")
    with h5py.File(inflating := io.BytesIO(), "w") as file:
        kernel = file.create_dataset("dense/kernel", (3, 4), "f4", compression="gzip")
        kernel.id.write_direct_chunk((0, 0), zlib.compress(bytes(1 << 20)))
    refused(inflating.getvalue(), "inflates")


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("2.weight", np.full((6, 6), np.nan), "'2.weight' holds NaN"),
        ("4.bias", np.array([np.inf]), "'4.bias' holds NaN or infinite"),
        ("2.weight", np.ones((6, 5)), "'0' gives 6 values and '2' takes 5"),
        ("2.bias", np.ones(5), "6 outputs but 5 biases"),
        ("0.weight", np.ones((6, 2)), "2 inputs, not a 3D point"),
        ("0.weight", np.array([{}]), "not plain numbers"),
    ],
)
def test_inconsistent_weights(refused, tmp_path, name, array, message):
    refused(write_npz(tmp_path / "x", octahedron_weights() | {name: array}).read_bytes(), message)


def test_a_saved_graph_that_reads_its_own_result(refused):
    data = (DATA / "version-1.safetensors").read_bytes()
    refused(data.replace(rb"\"inputs\":[2]", rb"\"inputs\":[9]", 1), "no earlier step")


@pytest.mark.parametrize("path", FINDINGS, ids=lambda path: path.name)
def test_what_fuzzing_found(refused, path):
    refused(path.read_bytes(), "too large|damaged|does not know its attribute")
