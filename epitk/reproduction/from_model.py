"""Reproduction numbers that a model and its parameters imply: the library's side of `epi-r0 model`."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epitk.engine.compute import Compute
from epitk.engine.inputs import inputs_at
from epitk.engine.streams import settle_seed
from epitk.errors import EpitkError, UsageError, enumerate_names, log
from epitk.models.amend import Texts
from epitk.models.expression import symbol
from epitk.models.file import ModelLike, load_model
from epitk.models.model import Model
from epitk.models.values import SettingsLike
from epitk.reproduction.next_generation import NextGeneration
from epitk.simulate.batches import Batch, Simulated, run_batches
from epitk.simulate.options import RunOptions
from epitk.simulate.parameter_table import ROW_KEEPER
from epitk.simulate.scenarios import Block, Scenarios
from epitk.simulate.setup import Setup
from epitk.tables.frame import Frame
from epitk.tables.groups import BESIDE_R0
from epitk.tables.read import TableLike
from epitk.tables.results import table_function
from epitk.tables.times import TimeLike

_MATRIX_CELLS = 1_000_000


class _AlongRuns:
    """Solves the model, and adds the effective number to each row."""

    def __init__(self, model: Model, every: float, runs: int) -> None:
        from epitk.simulate.ode.options import Integration
        from epitk.simulate.ode.simulator import OdeSimulator
        from epitk.simulate.outputs import Outputs, Wanted

        self.matrices = NextGeneration(model)
        # The run also reports what events have set, and the stages, neither of which is written.
        self.held = {f"#reported {name}": held for name, held in self.matrices.dynamics.held.items()}
        reporting = replace(model, derived={**model.derived, **{name: symbol(h) for name, h in self.held.items()}})
        self.written = [*model.without_stages(model.compartments), *model.events]
        wanted = Wanted("series", [*self.written, *model.compartments, *self.held], every)
        self.ode = OdeSimulator(Outputs(reporting, wanted, locates=True), Integration(), runs)

    def batch_size(self, setup: Setup) -> int:
        return max(1, self.ode.batch_size(setup) // len(setup.model.infected))

    def simulate(self, batch: Batch) -> Simulated:
        result = self.ode.simulate(batch)
        state = {name: np.asarray(result.frame[name]) for name in ["time", *batch.setup.model.compartments]}
        values: dict[str, np.ndarray | float] = {name: column[result.run_of] for name, column in batch.values.items()}
        values |= inputs_at(batch.setup.model, batch.setup.inputs, state["time"])
        values |= {held: np.asarray(result.frame[name]) for name, held in self.held.items()}
        effective = self.matrices.effective(values, state, state["time"])
        frame = result.frame.select(["time", *self.written]).assign({"R_effective": effective})
        warning = result.warning
        if negative := enumerate_names(f"`{name}`" for name in sorted(self.matrices.negative_flows)):
            warning = f"R_effective is empty where the rate of {negative} is below 0; check the parameters"
        return replace(result, frame=frame, warning=warning)


def _fill_in(block: Block, matrices: NextGeneration, period: float | None, found: Mapping[str, np.ndarray]) -> None:
    """The block's rows of `found`."""
    setup, model = block.setup, block.setup.model
    is_periodic = period is not None and matrices.varies(matrices.dynamics.rates)
    cells = max(len(model.flows) * len(model.infected), len(model.compartments) ** 2)
    step = 1 if is_periodic else max(1, _MATRIX_CELLS // cells)
    for first in range(0, len(block.rows), step):
        part = slice(first, first + step)
        values: dict[str, np.ndarray | float] = {name: column[part] for name, column in block.values.items()}
        values |= inputs_at(model, setup.inputs, setup.end)
        if period is not None and is_periodic:
            numbers = matrices.periodic_numbers(values, setup.end, period, setup.inputs)
        else:
            numbers = matrices.numbers(values, setup.end, len(block.rows[part]))
        for name, column in numbers.items():
            found[name][block.rows[part]] = column


def _warn_of_another_rest(R0: np.ndarray, at_rest: np.ndarray) -> None:
    if len(rows := np.flatnonzero(np.abs(at_rest - R0) > 0.001 * R0)):
        log.warning(
            "R0 is %.4g%s, but flows such as births or vaccination take the uninfected to a state in which the number "
            "is %.4g; that is R_equilibrium, which decides whether infection lasts",
            R0[rows[0]],
            f" in row {rows[0] + 1}" * (len(R0) > 1),
            at_rest[rows[0]],
        )


def _warn_of_empty_cells(found: Mapping[str, np.ndarray], matrices: Collection[NextGeneration]) -> None:
    if negative := sorted({name for each in matrices for name in each.negative_flows}):
        log.warning(
            "the rate of %s is below 0, which leaves no reproduction number (R0 is empty in %d of %d rows); "
            "check the parameters",
            enumerate_names(f"`{name}`" for name in negative),
            np.isnan(found["R0"]).sum(),
            len(found["R0"]),
        )
    if (np.isnan(found["herd_immunity"]) & (found["R0"] > 1)).any():
        log.info(
            "herd_immunity is empty where immunising hosts is not seen to prevent their share of the infections, "
            "as when the rates have a total that counts no compartment of the immune"
        )


def _given_columns(scenarios: Scenarios) -> Frame:
    """The parameter table or else the model's own values, as --set leaves them."""
    model, table = scenarios.model, scenarios.original
    if scenarios.options.params is None:
        defaults = {name: p.value for name, p in model.parameters.items() if isinstance(p.value, float)}
        columns = {name: np.full(len(scenarios.table), value) for name, value in defaults.items()}
        table = scenarios.table.without([ROW_KEEPER]).assign(columns)
    return table.assign({name: scenarios.given[model.flat_names(name)[0]] for name in scenarios.settings})


def _lacks_weeks(block: Block, given: Collection[str]) -> bool:
    weeks = (column for name, column in block.values.items() if name not in given and "_week" in name)
    return any(np.isnan(column).any() for column in weeks)


def _numbers(scenarios: Scenarios, at: TimeLike | None, period: float | None) -> dict[str, np.ndarray]:
    found = {name: np.full(len(scenarios.table), np.nan) for name in ("R0", *BESIDE_R0)}
    matrices: dict[int, NextGeneration] = {}
    for block in scenarios.blocks:
        if id(block.setup.model) not in matrices:
            matrices[id(block.setup.model)] = NextGeneration(block.setup.model)
        if _lacks_weeks(block, scenarios.given):
            raise EpitkError(f"--at {at} is beyond the weeks that were fitted; --effective lets the walk go on")
        _fill_in(block, matrices[id(block.setup.model)], period, found)
    with np.errstate(all="ignore"):
        found["doubling_time"] = np.where(found["growth_rate"] > 0, np.log(2) / found["growth_rate"], np.nan)
    if at is None and period is None and any(each.varies(each.dynamics.rates) for each in matrices.values()):
        log.warning(
            "the rates change over time, and this is R0 at the start; "
            "--at names another time, and --period gives the R0 of rates that repeat"
        )
    if scenarios.model.events:
        log.warning("these numbers leave the model's events out; --effective follows them along a run")
    _warn_of_another_rest(found["R0"], found["R_equilibrium"])
    _warn_of_empty_cells(found, matrices.values())
    return found


@table_function
def r0(
    model: ModelLike,
    params: TableLike = None,
    *,
    set: SettingsLike = None,
    change: Texts = (),
    inputs: TableLike = None,
    start: TimeLike | None = None,
    at: TimeLike | None = None,
    period: float | None = None,
    effective: bool = False,
    until: TimeLike | None = None,
    every: float = 1.0,
    by: str | Sequence[str] = (),
    drop_changes: bool = False,
    seed: int | None = None,
    jobs: int | None = None,
    shard: str | None = None,
    cluster: str | None = None,
) -> Iterator[Frame]:
    """R0 and its companions for each row of `params`, at the start, `at` a time or over a `period`; or `effective`.

    Returns
    -------
    pyarrow.Table
        A row for each row of `params`. In the example:

        - `beta`, `gamma`: the columns of `params`, or else the model's parameters
        - `R0`: the spectral radius of the next-generation matrix
        - `herd_immunity`: the share of the hosts to immunise
        - `growth_rate`, `doubling_time`: of the early epidemic
        - `final_size`: the share of the susceptible that a closed epidemic infects
        - `R_equilibrium`: as R0, where births, deaths, vaccination and waning take the uninfected

        What a model does not define is missing. `effective` gives runs over time with `R_effective` instead.

    Examples
    --------
    In the SIR model R0 is beta / gamma, and the herd immunity threshold is 1 - 1 / R0.

    >>> import epitk
    >>> result = epitk.r0("sir", {"beta": [0.2, 0.4], "gamma": [0.1, 0.1]})
    >>> result.to_pandas()[["R0", "herd_immunity"]]
        R0  herd_immunity
    0  2.0           0.50
    1  4.0           0.75
    """
    loaded, compute = load_model(model), Compute.of(jobs, shard, cluster)
    effective = effective or until is not None
    if effective and at is not None:
        raise UsageError("--at is for R0 at one time, and --effective for a whole run; pass one")
    if period is not None and (effective or not 0 < period < np.inf):
        raise UsageError("--period is the time after which the rates repeat: above 0, and not for --effective")
    options = RunOptions(
        params=params,
        set=set,
        change=change,
        inputs=inputs,
        start=start,
        until=until if effective else at,
        by=by,
        drop_changes=drop_changes,
        from_start=not loaded.restart,
        look_ahead=period or 0.0,
    )
    scenarios = Scenarios(loaded, options, span=100 if effective else 0)
    if effective:
        seed = settle_seed(seed, shard is not None) if scenarios.has_walks else None
        yield from run_batches(
            scenarios, lambda variant: _AlongRuns(variant, every, len(scenarios.table)), 1, seed, compute
        )
        return
    table, found = _given_columns(scenarios), _numbers(scenarios, at, period)
    if "R0" in loaded.parameters:
        log.info("the model has a parameter named R0, so the reproduction number is written as `model_R0`")
        found = {f"model_{name}" if name == "R0" else name: column for name, column in found.items()}
    part = compute.part(len(scenarios.table), "rows")
    rows = [row for row in part if not scenarios.failed[scenarios.group_of[row]]]
    if rows:
        yield Frame(table.assign(found).take(rows).columns, provenance={"model": loaded.digest, **compute.stamp})
    scenarios.failures.finish()
