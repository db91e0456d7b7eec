"""From daily counts to weeks that end on the last day, and from a forecast of such weeks back to its days."""

import numpy as np

_RECENT = 8  # weeks, which tell the pattern of the weekdays and the scatter about it
_LEAST_SEEN = 0.55  # of a week's usual cases, for the rest to be filled in


def _by_week(days: np.ndarray) -> np.ndarray:
    """By place, week and weekday."""
    return days[:, days.shape[1] % 7 :].reshape(len(days), -1, 7)


def _pattern(weeks: np.ndarray) -> np.ndarray:
    """By place: each weekday's share, from its counts over the week around them. One never seen has none,
    unless the place is too new to tell."""
    days = weeks.reshape(len(weeks), -1)
    padded = np.pad(days, ((0, 0), (3, 3)), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 7, axis=1)
    around = np.nansum(windows, axis=2) / np.maximum((~np.isnan(windows)).sum(axis=2), 1)
    around[:, :3] = around[:, -3:] = 0  # these days have no whole week around them
    weights = np.where(np.isnan(days) | (around == 0), 0, 1 / (1 + around / 100))  # no one week may outweigh the rest
    came = (weights * np.nan_to_num(days)).reshape(weeks.shape).sum(axis=1)
    due = (weights * around).reshape(weeks.shape).sum(axis=1)
    factors = (came + 3) / (due + 3)  # each weekday starts as three cases at 1

    is_seen = ~np.isnan(days)
    first_to_last = days.shape[1] - is_seen.argmax(axis=1) - is_seen[:, ::-1].argmax(axis=1)
    is_too_new = first_to_last < 7
    factors *= ~np.isnan(weeks).all(axis=1) | is_too_new[:, None]
    return factors / np.maximum(factors.sum(axis=1, keepdims=True), 1e-9)


def _with_days_off(weeks: np.ndarray) -> np.ndarray:
    """A weekday that is lacking for weeks on end, while others are not, has no reports. It is no gap to fill in."""
    is_seen = ~np.isnan(weeks)
    is_lacking = ~is_seen & is_seen.any(axis=2, keepdims=True) & is_seen.any(axis=1, keepdims=True)
    starts = is_lacking[:, :-2] & is_lacking[:, 1:-1] & is_lacking[:, 2:]  # of three weeks running
    weeks = weeks.copy()
    for later in range(3):
        weeks[:, later : later + starts.shape[1]][starts] = 0
    return weeks


def weekly_sums(days: np.ndarray) -> np.ndarray:
    """By place and week. Missing days are filled in by the pattern, unless they are too much of their week."""
    weeks = _with_days_off(_by_week(days))
    if not weeks.size:
        return weeks.sum(axis=2)
    seen = (~np.isnan(weeks) * _pattern(weeks)[:, None]).sum(axis=2)
    return np.nansum(weeks, axis=2) / np.where(seen >= _LEAST_SEEN, seen, np.nan)


def _slopes(sums: np.ndarray) -> np.ndarray:
    """How much busier each day is than the middle of its week, going by the weeks to each side."""
    rates = np.clip(np.gradient(np.log(sums + 3), axis=-1), -1.5, 1.5) if sums.shape[-1] > 1 else 0 * sums
    return np.exp(rates[..., None] * (np.arange(7) - 3) / 7)


def _scatter(weeks: np.ndarray, pattern: np.ndarray) -> float:
    """The relative variance of one place's days about their share of the week, beyond a Poisson's."""
    sums = np.nansum(weeks, axis=1)
    shares = ~np.isnan(weeks) * pattern * _slopes(sums)
    due = sums[:, None] * shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9)
    weights = due / (due + 20) * shares
    squares = 1.4 * (np.nan_to_num(weeks) - due) ** 2  # for the week and the pattern were fitted
    excess = (squares - due) / np.maximum(due, 1) ** 2
    variance = ((weights * np.minimum(excess, 10)).sum() + 0.002) / (weights.sum() + 0.1)  # it starts from 0.02
    return float(np.clip(variance, 1e-4, 10))


def shared_out(days: np.ndarray, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By run and day ahead, given one place's `days` so far and its draws by run and week. Each week keeps its sum."""
    past = _with_days_off(_by_week(days[None]))
    past = past[:, ~np.isnan(past[0]).all(axis=1)][:, -_RECENT:]
    pattern = _pattern(past)[0]
    last_week = np.nan_to_num(weekly_sums(past.reshape(1, -1))[0, -1], nan=draws[:, 0].mean())
    variance = _scatter(past[0], pattern)
    shares = pattern * _slopes(np.c_[np.full(len(draws), last_week), draws])[:, 1:]
    shares *= rng.standard_gamma(1 / variance, shares.shape) + 1e-12
    return rng.multinomial(draws, shares / shares.sum(axis=2, keepdims=True)).reshape(len(draws), -1)
