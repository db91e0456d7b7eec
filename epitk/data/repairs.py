"""Repairs of one running total. Each takes and gives whole numbers, with NaN for what is not reported."""

import numpy as np

# From this total on, a zero cannot be a retraction of every case.
_ESTABLISHED = 10
_WELL_ESTABLISHED = 100  # nor from this one on can a fall by half, if it comes straight back
_LARGE = 10  # a new count, beside which a zero is no chance
# A backlog is so many times any count within so many rows, and goes back at most so many days.
_BACKLOG_FACTOR, _BACKLOG_REACH, _BACKLOG_DAYS = 4, 6, 28


def _share_out(amount: float, weights: np.ndarray) -> np.ndarray:
    """Whole numbers that sum to `amount`, in proportion to `weights`."""
    return np.diff(np.floor(amount * (np.cumsum(weights) / weights.sum()) + 0.5), prepend=0)


def end_discontinued(total: np.ndarray) -> np.ndarray:
    """A total that drops to zero for good, or from an established level for several rows, was not reported."""
    peak = np.fmax.accumulate(total)
    zero = (total == 0) & (peak > 0)
    if not zero.any():
        return total
    for_good = np.logical_and.accumulate(~(total > 0)[::-1])[::-1]
    several = np.r_[False, zero[:-1]] | np.r_[zero[1:], False]
    return np.where(zero & (for_good | (several & (peak >= _ESTABLISHED))), np.nan, total)


def take_from_earlier(total: np.ndarray) -> np.ndarray:
    """Remove each fall, and keep the last total.

    A total that collapses for one row and comes back is a slip in that row. A fall that only undoes part of
    the last rise comes out of that rise. Any other comes out of all earlier days in proportion, which leaves
    the shape of the curve, and so its growth rate, as it was.
    """
    known = ~np.isnan(total)
    values = np.maximum(total[known], 0)
    if not (np.diff(values) < 0).any():
        return np.maximum(total, 0)
    before, here, after = values[:-2], values[1:-1], values[2:]
    collapses = ((here == 0) & (before >= _ESTABLISHED)) | ((here < before / 2) & (before >= _WELL_ESTABLISHED))
    values[1:-1] = np.where(collapses & (after >= before), before, here)
    factors = np.ones(len(values))  # each scales its row and all before it
    for k in np.flatnonzero(np.diff(values) < 0) + 1:
        rise = k - 1  # goes back to the row of the last rise
        while rise > 0 and values[rise - 1] == values[k - 1] and factors[rise - 1] == 1:
            rise -= 1
        if rise == 0 or values[k] >= values[rise - 1] * factors[rise - 1]:
            values[rise:k] = values[k]
        else:
            factors[k - 1] = values[k] / values[k - 1]
    repaired = total.copy()
    scaled = np.floor(values * np.cumprod(factors[::-1])[::-1] + 0.5)
    repaired[known] = np.minimum.accumulate(scaled[::-1])[::-1]
    return repaired


def carry_over_restarts(total: np.ndarray) -> np.ndarray:
    """A total that falls by over half has started again from zero, so what it had reached is added from there on."""
    known = ~np.isnan(total)
    values = total[known]
    reached = np.where(values[1:] < values[:-1] / 2, values[:-1], 0)
    repaired = total.copy()
    repaired[known] = values + np.cumsum(np.r_[0, reached])[: len(values)]
    return repaired


def interpolate_counts(new: np.ndarray) -> np.ndarray:
    """Of new counts, not a total: each missing one lies on the line between its neighbours."""
    known = np.flatnonzero(~np.isnan(new))
    if not len(known):
        return new
    line = np.interp(np.arange(len(new)), known, np.maximum(new[known], 0), left=np.nan, right=np.nan)
    return np.where(~np.isnan(new), new, np.floor(line + 0.5))


def average_falls(total: np.ndarray) -> np.ndarray:
    """Each fall becomes the mean of the nearest rises on either side. The totals after it move up."""
    known = ~np.isnan(total)
    new = np.diff(total[known], prepend=0)
    sound = np.flatnonzero(new[1:] >= 0) + 1
    for k in np.flatnonzero(new < 0):
        nearest = sound[max(np.searchsorted(sound, k) - 1, 0) : np.searchsorted(sound, k) + 1]
        new[k] = np.floor(new[nearest].mean() + 0.5) if len(nearest) else 0
    repaired = total.copy()
    repaired[known] = np.cumsum(new)
    return repaired


def bridge_gaps(total: np.ndarray, evenly: bool) -> np.ndarray:
    """Between two reports, spread the rise evenly, or put it all on the day of the second."""
    known = np.flatnonzero(~np.isnan(total))
    if not len(known):
        return total
    inside = np.arange(known[0], known[-1] + 1)
    repaired = total.copy()
    held = total[known[np.searchsorted(known, inside, side="right") - 1]]
    repaired[inside] = np.floor(np.interp(inside, known, total[known]) + 1e-9) if evenly else held
    return repaired


def fill_lone_zeros(total: np.ndarray) -> np.ndarray:
    """A day of none between two large counts takes half of the next day's."""
    new, repaired = np.diff(total), total.copy()
    for k in np.flatnonzero((new[1:-1] == 0) & (new[:-2] >= _LARGE) & (new[2:] >= _LARGE)) + 1:
        repaired[k + 1] += new[k + 1] // 2
    return repaired


def spread_backlogs(total: np.ndarray) -> np.ndarray:
    """A count several times any within six rows of it is a backlog.

    It is spread evenly over the silent days just before it or, if there are none, what it has above its
    neighbours' mean goes to the four weeks before it, in proportion to their counts.
    """
    total = total.copy()
    for _ in range(len(total)):
        new = np.diff(total, prepend=np.nan)
        padded = np.pad(new, _BACKLOG_REACH, constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _BACKLOG_REACH + 1)
        near = np.delete(windows, _BACKLOG_REACH, axis=1)  # without the row itself
        three_before = near[:, _BACKLOG_REACH - 3 : _BACKLOG_REACH]
        found = (new >= 2 * _LARGE) & (new > _BACKLOG_FACTOR * np.fmax.reduce(near, axis=1))
        found &= np.isfinite(three_before).all(axis=1) & (np.r_[0, total[:-1]] > 0)
        if not found.any():
            break
        k = int(np.argmax(found))
        first = k
        while first > max(1, k - _BACKLOG_DAYS) and new[first - 1] >= 0 and (new[k - 1] > 0 or new[first - 1] == 0):
            first -= 1
        earlier = new[first:k]
        if not earlier.any():
            new[first : k + 1] = _share_out(new[k], np.ones(k + 1 - first))
        else:
            excess = new[k] - max(0, np.floor(np.nanmean(near[k])))
            new[first : k + 1] += np.r_[_share_out(excess, earlier), -excess]
        if first == k:
            break
        total[first : k + 1] = total[first - 1] + np.cumsum(new[first : k + 1])
    return total
