import numpy as np
import pytest

from epitk.inference.stochastic.intervals import adjusted_interval, cutoff

FALL = cutoff(0.95)


def test_an_exact_profile_gets_the_plain_interval():
    x = np.linspace(-3, 3, 17)
    found = adjusted_interval(5 + 2 * x, -100 - x**2 / 2, FALL)
    assert (found.low, found.high) == pytest.approx((5 - 3.92, 5 + 3.92), abs=0.01)
    skewed = adjusted_interval(x, 4 * (x / 2 - np.expm1(x / 2)), FALL)
    ends = np.array([skewed.low, skewed.high])
    assert 4 * (ends / 2 - np.expm1(ends / 2)) == pytest.approx([-FALL] * 2, abs=0.03)


def test_a_noisy_profile_still_covers():
    """The truth is 0, and each data set puts the top at a standard normal distance."""
    rng, x = np.random.default_rng(1), np.linspace(-3.6, 3.6, 15)
    found = [adjusted_interval(rng.normal() + x, -(x**2) / 2 + rng.normal(0, 1, 15), FALL) for _ in range(60)]
    assert np.mean([one.low < 0 < one.high for one in found]) > 0.9
    assert np.median([one.high - one.low for one in found]) == pytest.approx(3.92, rel=0.1)
    assert all(one.smooth.max() - one.threshold > FALL for one in found)


def test_a_level_side_is_open_and_a_cliff_is_an_end():
    x = np.linspace(-8, 2, 21)
    assert adjusted_interval(x, -np.exp(x), FALL)[:2] == pytest.approx((-np.inf, np.log(FALL)), abs=0.1)
    assert adjusted_interval(x, np.where(x < 1.2, 0, -np.inf), FALL)[:2] == pytest.approx((-np.inf, 1.25))
