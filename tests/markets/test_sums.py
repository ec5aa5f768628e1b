"""Sums that no order of the rows can change."""

import math

import numpy as np
import pytest

from locdsl.markets.expectation import exact_row_sums, exact_sum


@pytest.mark.parametrize(("low", "high"), [(0, 1), (-60, 60), (-1080, -1000), (-1080, 950), (900, 1010)])
def test_a_long_sum_is_correctly_rounded(low, high):
    random = np.random.default_rng(0)
    values = np.ldexp(random.uniform(-1, 1, 40_000), random.integers(low, high, 40_000))
    for terms in (values, np.abs(values), np.concatenate([values, -values[:0:-1]])):
        assert exact_sum(terms) == math.fsum(terms)
        rows = np.vstack([terms, np.zeros(len(terms)), np.where(random.random(len(terms)) < 0.01, terms, 0)])
        assert exact_row_sums(rows) == [math.fsum(row) for row in rows]
