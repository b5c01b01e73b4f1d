import pytest

from gpu_npcp._procedures.power import study


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(study, "_PIECE_BLOCKS", 1)
