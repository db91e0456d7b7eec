"""Parameter tables from ranges, lists and distributions: the library's side of `epi-sweep`."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from epitk.engine.compute import Compute
from epitk.engine.streams import generator, settle_seed
from epitk.errors import UsageError, choose, positive
from epitk.models.amend import Texts, option_sources
from epitk.models.parser import Source
from epitk.simulate.sweep_values import MAX_VALUES, Sampled, parse_spec
from epitk.tables.frame import Column, Frame, concat, constant
from epitk.tables.read import TableLike, read_frame
from epitk.tables.results import table_function

MAX_ROWS = 100_000_000
MAX_SAMPLED = 5 * MAX_VALUES
_CHUNK = 1 << 16


def _scenario(source: Source) -> Frame:
    """`NAME: beta=0.1, gamma=0.2, beta*=0.5@10..20`. What has an @ is a change."""
    name, _, rest = source.text.partition(":")
    if not name.strip() or "=" in name:
        raise source.fault("expected NAME: PARAMETER=VALUE, PARAMETER=VALUE")
    items = [item.strip() for item in re.split(r"[,;](?![^(]*\))", rest) if item.strip()]  # not within brackets
    row: dict[str, Column] = {"scenario": constant(name.strip(), 1)}
    for key, value in (parse_spec(replace(source, text=item)) for item in items if "@" not in item):
        if isinstance(value, Sampled) or len(value) > 1:
            raise source.fault(f"a scenario gives `{key}` one value")
        row[key] = value
    if changes := [item for item in items if "@" in item]:
        row["changes"] = constant("; ".join(changes), 1)
    return Frame(row)


def _scenarios(sources: Sequence[Source]) -> Frame:
    rows = [_scenario(source) for source in sources]
    table = concat(rows)
    for source, row in zip(sources, rows, strict=True):
        if absent := [name for name in table if name not in row and name != "changes"]:
            raise source.fault(f"every scenario must set `{absent[0]}`, since another does")
    if len({source.text.partition(":")[0].strip() for source in sources}) < len(sources):
        raise UsageError("--scenario: each needs a name of its own")
    return table


def _combinations(factors: Sequence[Frame], rows: np.ndarray) -> dict[str, Column]:
    """Those `rows` of the table of all combinations, in which the last factor changes fastest."""
    places = np.unravel_index(rows, [len(factor) for factor in factors])
    parts = [factor.take(at) for factor, at in zip(factors, places, strict=True)]
    return {name: column for part in parts for name, column in part.columns.items()}


def _unit_points(design: str, samples: int, size: int, seed: int) -> np.ndarray:
    rng = generator(seed, "sweep")
    if design == "random":
        return rng.random((samples, size))
    from scipy.stats import qmc

    if design == "lhs":
        return qmc.LatinHypercube(size, rng=rng).random(samples)
    is_paired = design == "saltelli"
    sequence = qmc.Sobol(2 * size if is_paired else size, bits=52, rng=rng)
    points = sequence.random_base2(math.ceil(math.log2(samples)))[:samples]
    if not is_paired:
        return points
    # Block after block, so that rows that are lost, even at the end, leave no design behind.
    first, last = np.hsplit(points, 2)
    return np.vstack([first, *(np.where(np.arange(size) == j, last, first) for j in range(size)), last])


def _count_points(sampled: Sequence[str], samples: int | None, design: str) -> int:
    """How many rows the `sampled` parameters make."""
    if sampled and samples is None:
        raise UsageError(f"`{sampled[0]}` has no step, so it is sampled: pass --samples N, or write LOW..HIGH:STEP")
    if samples is not None and not sampled:
        raise UsageError("--samples needs a distribution, or a range with no step such as beta=0.1..0.5")
    if design == "saltelli" and not sampled:
        raise UsageError("--design saltelli needs --samples, and distributions or ranges with no step")
    if samples is None:
        return 1
    blocks = len(sampled) + 2 if design == "saltelli" else 1
    return blocks * int(positive("--samples", samples))


def _check_names(names: Sequence[str]) -> None:
    if not names:
        raise UsageError("nothing to sweep; give a range such as beta=0.2..0.6:0.1")
    if twice := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"`{twice[0]}` is given twice, by the options or by them and the table")


@table_function
def sweep(
    specs: Texts = (),
    table: TableLike = None,
    *,
    scenario: Texts = (),
    samples: int | None = None,
    design: str = "random",
    seed: int | None = None,
    shard: str | None = None,
) -> Iterator[Frame]:
    """Every combination of the rows of `table`, the scenarios, the listed values and the sampled points.

    Returns
    -------
    pyarrow.Table
        A row for each combination. In the example:

        - `beta`, `gamma`: a column for each spec

        Before them come the columns of `table`, and of the scenarios: `scenario`, their values and `changes`.

    Examples
    --------
    >>> import epitk
    >>> result = epitk.sweep({"beta": "0.2..0.4:0.1", "gamma": "0.1,0.2"})
    >>> result.to_pydict()
    {'beta': [0.2, 0.2, 0.3, 0.3, 0.4, 0.4], 'gamma': [0.1, 0.2, 0.1, 0.2, 0.1, 0.2]}
    """
    choose("--design", design, ("random", "lhs", "sobol", "saltelli"))
    parsed = [parse_spec(source) for source in option_sources("sweep", specs, "=")]
    sampled = [(name, values) for name, values in parsed if isinstance(values, Sampled)]
    factors = [] if table is None else [read_frame(table)]
    if named := option_sources("--scenario", scenario, ": "):
        factors.append(_scenarios(named))
    names = [*(name for factor in factors for name in factor), *(name for name, _ in parsed)]
    factors += [Frame({name: values}) for name, values in parsed if not isinstance(values, Sampled)]
    points_a_combination = _count_points([name for name, _ in sampled], samples, design)
    _check_names(names)
    rows = math.prod(map(len, factors)) * points_a_combination
    if rows > MAX_ROWS or points_a_combination * len(sampled) > MAX_SAMPLED:
        raise UsageError(
            f"the sweep would have {rows:,} rows; the limit is {MAX_ROWS:,}, and {MAX_SAMPLED:,} sampled values"
        )
    compute = Compute.of(1, shard)
    part, stamp = compute.part(rows, "rows"), compute.stamp
    if samples is not None:
        seed = settle_seed(seed, shard is not None)
        stamp["seed"] = str(seed)
        points = _unit_points(design, samples, len(sampled), seed)
        factors.append(Frame({name: values.quantile(q) for (name, values), q in zip(sampled, points.T, strict=True)}))
    for first in part[::_CHUNK]:
        chunk = np.arange(first, min(part.stop, first + _CHUNK))
        yield Frame(_combinations(factors, chunk), provenance=stamp).select(names)
