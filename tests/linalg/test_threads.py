import numpy as np
import pytest

from femsteady.linalg.threads import SHORTEST_SHARED, side_by_side


def test_results_keep_their_order_also_when_calls_are_nested():
    def row(first):
        return side_by_side(pow, [first] * 3, range(3), length=SHORTEST_SHARED)

    assert side_by_side(row, range(7), length=SHORTEST_SHARED) == [[1, n, n * n] for n in range(7)]


def test_threads_treat_errors_as_their_caller_does():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        side_by_side(np.log, [np.ones(2), np.zeros(2)], length=SHORTEST_SHARED)
