"""R0 from the share of a closed, evenly mixing population that one whole epidemic infected.

If a share z of the n susceptible were infected, R = -log(1 - z) / z, and R0 is that over the share who were
susceptible. Its variance is (1 + c^2 (1 - z) R^2) / (n z (1 - z)), where c is the coefficient of variation
of the infectious period (Andersson and Britton 2000).
"""

from collections.abc import Iterator

import numpy as np

from epitk.errors import EpitkError, UsageError, positive
from epitk.tables.frame import Frame
from epitk.tables.numbers import numbers
from epitk.tables.read import TableLike, read_frame
from epitk.tables.results import table_function

_NORMAL_975 = 1.959963984540054


@table_function
def r0_from_final_size(
    table: TableLike = None,
    *,
    attack_rate: float | None = None,
    column: str | None = None,
    population: float | None = None,
    susceptible: float = 1.0,
    period_cv: float = 1.0,
) -> Iterator[Frame]:
    """R0 for one `attack_rate`, or each row of a table: from `attack_rate`, or cases and `population`.

    Returns
    -------
    pyarrow.Table
        A row for each outbreak. In the example:

        - `attack_rate`, `population`: the input, with any other columns of `table`
        - `R0`, `R0_se`, `R0_lo`, `R0_hi`: the estimate, its standard error and its 95% interval

        Without a population, the standard error and the interval are missing.

    Examples
    --------
    For an attack rate z, R0 is -log(1 - z) / z.

    >>> import epitk
    >>> result = epitk.r0_from_final_size(attack_rate=0.5, population=1000)
    >>> round(result["R0"][0].as_py(), 3)
    1.386
    """
    if (table is None) == (attack_rate is None):
        raise UsageError("give either --attack-rate or a table")
    if not (0 < susceptible <= 1 and period_cv >= 0):
        raise UsageError("--susceptible is a share, above 0 and at most 1, and --period-cv is 0 or more")
    frame = Frame({"attack_rate": np.array([attack_rate], float)}) if table is None else read_frame(table)
    frame = frame.adopt(["attack_rate", "cases", "population"])
    if "date" in frame or "time" in frame:
        raise EpitkError(f"{frame.source} is a time series; expected a row for each outbreak, with its total of cases")
    if population is not None:
        frame = frame.assign({"population": np.full(len(frame), positive("--population", population))})
    needs_people = "population" in frame or "attack_rate" not in frame
    people = numbers(frame, "population", counts=True) if needs_people else np.nan
    with np.errstate(all="ignore"):
        given = "attack_rate" in frame and column is None
        attack = numbers(frame, "attack_rate") if given else numbers(frame, column or "cases", counts=True) / people
        z = attack / susceptible
    for row in np.flatnonzero(~((z > 0) & (z < 1)))[:1]:
        message = f"the attack rate is {attack[row]:g}, and must lie strictly between 0 and {susceptible:g}"
        raise UsageError(message) if table is None else EpitkError(f"{frame.source}, row {row + 1}: {message}")
    R = -np.log1p(-z) / z
    error = np.sqrt((1 + period_cv**2 * (1 - z) * R**2) / (people * susceptible * z * (1 - z)))
    found = {
        "R0": R,
        "R0_se": error,
        "R0_lo": R * np.exp(-_NORMAL_975 * error / R),
        "R0_hi": R * np.exp(_NORMAL_975 * error / R),
    }
    yield frame.assign({"attack_rate": attack} | {name: values / susceptible for name, values in found.items()})
