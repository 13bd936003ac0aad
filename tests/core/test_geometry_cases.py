"""Ordinary inputs that other modellers get wrong, one for each kind of fault."""

import runpy

import pytest

from conftest import SHARED

_FILE = SHARED / "cases/geometry.py"
_NONE = pytest.param(None, marks=pytest.mark.skip("no ../shared folder beside the checkout"))
CASES = runpy.run_path(str(_FILE))["CASES"] if _FILE.exists() else {}


@pytest.mark.filterwarnings("ignore::gridhop.GridhopWarning")
@pytest.mark.parametrize("name", list(CASES) or [_NONE])
def test_the_shape_is_the_one_that_was_asked_for(name):
    pytest.importorskip("igl")
    holds, figure = CASES[name]()
    assert holds, figure
