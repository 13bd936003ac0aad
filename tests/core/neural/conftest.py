import pytest


@pytest.fixture
def saved(tmp_path):
    """Saves with torch, under a name that says nothing of the format."""
    torch = pytest.importorskip("torch")

    def save(thing, name="model.bin", **options):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        torch.save(thing, tmp_path / name, **options)
        return tmp_path / name

    return save
