"""What the treatments of missed reports share: finding stretches without one, and telling a catch-up after them.

The rest differs on purpose, for each works on other counts and has other means.

- `renewal/zeros.py` has one series, whose rows may be of any length. Its model can take a row of several days, so a
  catch-up is lengthened to cover the zeros. It judges them by the weeks on both sides.
- `renewal/cautions.py` only warns, and of gaps, not zeros: there a gap is documented to mean an unknown count.
- `forecasting/repairs.py` has a grid of places by days or weeks, so a catch-up must be shared out. It judges zeros by
  earlier counts alone, for those at the end matter most. A catch-up within a week leaves its sum as it is.
"""

import numpy as np


def stretches(holds: np.ndarray) -> np.ndarray:
    """A row for each run of true values: its first index, and the one after its last."""
    return np.flatnonzero(np.diff(np.r_[0, holds, 0])).reshape(-1, 2)


def is_catch_up(count: float, usual: float, periods: float) -> bool:
    """Whether a count is nearer to that of so many `periods` than to the `usual` one of one, on a logarithmic scale."""
    return count > usual * np.sqrt(periods)
