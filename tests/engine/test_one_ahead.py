"""The next piece is prepared while this one is used, and only if that is asked for."""

import threading

import pytest

from gpu_npcp._engine.one_ahead import one_ahead


@pytest.mark.parametrize("overlaps", [False, True])
def test_pieces_come_in_order_and_only_one_is_ahead(overlaps):
    began = [threading.Event() for _ in range(4)]

    def prepare(piece):
        began[piece].set()
        return 10 * piece, threading.current_thread() is threading.main_thread()

    for at, (value, is_own) in enumerate(one_ahead(prepare, range(4), lambda: overlaps)):
        assert (value, is_own) == (10 * at, at == 0 or not overlaps)
        if overlaps and at < 3:
            assert began[at + 1].wait(60)
        assert not any(each.is_set() for each in began[at + 1 + overlaps :])


def test_an_error_comes_in_the_turn_of_its_piece():
    pieces = one_ahead(lambda piece: 1 / piece, [1, 0], lambda: True)
    assert next(pieces) == 1
    with pytest.raises(ZeroDivisionError):
        next(pieces)
