"""The variates and the arithmetic of vector lanes, run as Python. `test_kernels.py` holds the compiled ones equal."""

import numpy as np
import pytest
from scipy import special, stats
from support import assert_counts_follow

from epitk.engine import lane_random
from epitk.engine.lane_math import for_lanes
from epitk.engine.lane_random import BLOCK, LEAST_VARIANCE, expanded_count, summed_count
from epitk.engine.lanes import LANES, lanes, zero_lanes
from epitk.engine.streams import stream_state
from epitk.models.expression import OPERATIONS, apply, evaluate, symbol


def steps_of(mean, p):
    """Each count from 1, and the normal quantile at which the count rises to it."""
    size, sd = round(mean / p) if p else np.inf, np.sqrt(mean)
    counts = np.arange(max(1, int(mean - 9 * sd)), min(size, mean + 9 * sd + 40) + 1)
    if p:
        below, above = special.betaincc(counts, size - counts + 1, p), special.betainc(counts, size - counts + 1, p)
    else:
        below, above = special.gammaincc(counts, mean), special.gammainc(counts, mean)
    return counts, np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))


@pytest.mark.parametrize("p", [0, 1e-6, 0.003, 0.05, 0.2, 1 / 3, 0.45, 0.5])
def test_a_count_that_the_expansion_is_sure_of_is_the_exact_one(p):
    """On a grid, and on both sides of every step, where any error would show first."""
    for variance in LEAST_VARIANCE * np.geomspace(1, 3000, 60):
        mean = np.ceil(variance / p / (1 - p)) * p if p else variance
        counts, steps = steps_of(mean, p)
        w = np.r_[np.linspace(-8.5, 8.5, 4001), steps - 1e-9, steps + 1e-9]
        w = w[abs(w) <= 8.5]
        found, is_sure = expanded_count(w, np.full(len(w), mean), np.full(len(w), float(p)))
        assert (found == counts[0] - 1 + np.searchsorted(steps, w))[is_sure].all(), mean
        assert np.average(is_sure[:4001], weights=stats.norm.pdf(w[:4001])) > 0.97


@pytest.mark.parametrize(
    "size, p", [(16, 0.5), (100, 0.07), (10**6, 2e-3), (10**9, 1e-4), (4.2, 0), (170, 0), (1e5, 0)]
)
def test_the_sum_gives_the_exact_count(size, p):
    law = stats.binom(size, p) if p else stats.poisson(size)
    for w in np.linspace(-4.5, 4.5, 13) + 0.01:
        assert summed_count(w, law.mean(), p) == law.ppf(special.ndtr(w))


def drawn(fill, *arguments, calls=250):
    """A column for each lane, each of which has its own arguments."""
    rng = lanes(np.column_stack([stream_state(1, lane) for lane in range(LANES)]))
    blocks, out, found = [lanes(np.tile(np.array(one, float), (BLOCK, 1))) for one in arguments], zero_lanes(BLOCK), []
    with np.errstate(all="ignore"):
        for _ in range(calls):
            fill(rng, BLOCK - 1, *blocks, out)
            found.append(np.array(out)[: BLOCK - 1])
    return np.vstack(found).T


def test_binomials_of_all_kinds_side_by_side():
    sizes, chances = [0, 5, 40, 17, 300, 1000, 10**6, 50], np.array([0.3, 1, 0.02, 0.5, 0.995, 0.6, 1e-6, 0.085])
    for found, size, chance in zip(
        drawn(lane_random.fill_binomials, sizes, chances, 1 - chances), sizes, chances, strict=True
    ):
        if size and chance < 1:
            assert_counts_follow(found, stats.binom.pmf(range(min(size, 1000) + 1), size, chance))
        else:
            assert set(found) == {size}


def test_poissons_and_noises():
    means = [0.01, 0.5, 3.99, 4, 9, 70, 500, 2]
    for found, mean in zip(drawn(lane_random.fill_poissons, means), means, strict=True):
        assert_counts_follow(found, stats.poisson.pmf(range(700), mean))
    shapes = [0.02, 0.355, 1, 2.5, 40, 1e6, 1e13, np.inf]
    for found, shape in zip(drawn(lane_random.fill_noises, shapes), shapes, strict=True):
        assert stats.kstest(found * shape, stats.gamma(shape).cdf).pvalue > 1e-4 if shape < 1e12 else set(found) == {1}


def test_the_two_normals_of_a_pair_are_independent():
    pairs = drawn(lane_random.fill_normals).reshape(-1, BLOCK - 1)[:, :2]
    assert all(stats.kstest(one, "norm").pvalue > 1e-4 for one in (*pairs.T, pairs.sum(axis=1) / 2**0.5))
    assert abs(np.corrcoef(pairs.T**2)[0, 1]) < 0.1


@pytest.mark.parametrize("op", ["log", "log1p", "exp", "^"])
def test_the_formulas_for_lanes_match_the_c_library(op):
    rng, special_values = np.random.default_rng(1), [0, 1, -1, 2, -3, 0.5, np.inf, np.nan]
    x = np.r_[
        np.repeat(special_values, 6),
        rng.normal(0, 100, 999),
        10.0 ** rng.uniform(-300, 300, 999),
        rng.normal(0, 1e-9, 99),
    ]
    y = np.r_[np.tile([0, 1, -1, 2, 3, 0.976], 8), rng.uniform(-1, 1, 2097)]
    names = "xy" if op == "^" else "x"
    (found,) = evaluate(for_lanes([apply(op, *map(symbol, names))]), {"x": x, "y": y})
    with np.errstate(all="ignore"):
        expected = OPERATIONS[op](*[x, y][: len(names)])
    np.testing.assert_allclose(found, expected, rtol=3e-13 if op == "^" else 2e-15)
