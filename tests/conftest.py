from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of hard cases and third-party models that may lie beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("no ../shared folder beside the checkout")
    return SHARED


@pytest.fixture(params=["numpy", "numba", "torch"])
def backend(request):
    """Each backend that is installed."""
    pytest.importorskip(request.param)
    return request.param
