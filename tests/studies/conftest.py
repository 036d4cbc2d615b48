import pytest

from qtorch.studies import chunks, storage


@pytest.fixture
def computed(monkeypatch):
    """The sizes of the chunks that were computed. They are small."""
    sizes, part_of = [], storage.part_of
    monkeypatch.setitem(chunks._BYTES, "cpu", 50_000)
    monkeypatch.setattr(
        storage,
        "part_of",
        lambda manifest, keys, columns: sizes.append(len(keys[0])) or part_of(manifest, keys, columns),
    )
    return sizes
