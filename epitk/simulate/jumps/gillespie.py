"""Stochastic runs of a model: the library's side of `epi-gillespie`."""

import math
from collections.abc import Iterator, Sequence

from epitk.engine.compute import Compute
from epitk.engine.streams import settle_seed
from epitk.errors import UsageError, choose, log
from epitk.models.amend import Texts
from epitk.models.expression import symbols, walk
from epitk.models.file import ModelLike, load_model
from epitk.models.model import Model
from epitk.models.noise import refuse_noise
from epitk.models.values import SettingsLike, numeric_settings
from epitk.simulate.batches import run_batches
from epitk.simulate.jumps.options import MAX_EVENTS, JumpProcess
from epitk.simulate.jumps.simulator import JumpSimulator
from epitk.simulate.options import RunOptions
from epitk.simulate.outputs import Outputs, Wanted
from epitk.simulate.scenarios import Scenarios
from epitk.tables.frame import Frame
from epitk.tables.read import TableLike
from epitk.tables.results import table_function
from epitk.tables.times import TimeLike


def _net_flows(model: Model) -> Iterator[str]:
    """Those whose rate is a term in the source less one in the target alone, as a reversible reaction's is."""
    rates = model.expand(flow.rate for flow in model.flows.values())
    for (name, flow), rate in zip(model.flows.items(), rates, strict=True):
        differences = (map(symbols, part.args) for part in walk([rate]) if part.op == "-")
        if any(flow.source in forth and flow.target in back and flow.source not in back for forth, back in differences):
            yield name


@table_function
def gillespie(
    model: ModelLike,
    params: TableLike = None,
    *,
    set: SettingsLike = None,
    change: Texts = (),
    observe: Texts = (),
    walk: str | Sequence[str] = (),
    inputs: TableLike = None,
    start: TimeLike | None = None,
    until: TimeLike | None = None,
    every: float = 1.0,
    method: str = "direct",
    dt: float | None = None,
    epsilon: float | None = None,
    at_least: SettingsLike = None,
    max_events: float = MAX_EVENTS,
    emit: str = "series",
    columns: str | Sequence[str] = (),
    long: bool = False,
    runs: int = 1,
    by: str | Sequence[str] = (),
    drop_changes: bool = False,
    from_start: bool = False,
    seed: int | None = None,
    jobs: int | None = None,
    shard: str | None = None,
    cluster: str | None = None,
) -> Iterator[Frame]:
    """Simulate a model person by person, `runs` times for each row of `params`.

    Returns
    -------
    pyarrow.Table
        A row for each run and time. In the example:

        - `run`, `time`: the run's number, from 1, and the row's time
        - `S`, `I`, `R`: each compartment
        - `infection`, `recovery`: each flow, counted since the row before

        A series also has any group columns, the parameters that vary, the derived values, and `date` if `start` is
        a date. `emit='outcomes'` gives a row for each run, with `end_time` and, for each compartment X, `final_X`,
        `peak_X` and `peak_time_X`. `emit='events'` gives `run`, `time`, `event` and the state after it.
        `emit='observations'` is a series with the observed columns drawn.

    Examples
    --------
    With R0 = 2, the outbreak from one case dies out early with probability 1 / R0.

    >>> import epitk
    >>> values = {"beta": 0.2, "gamma": 0.1, "N": 1000, "I0": 1}
    >>> result = epitk.gillespie("sir", set=values, until=400, every=400, runs=2000, seed=1)
    >>> last = result.to_pandas().query("time == 400")
    >>> print(f"{(last.R < 100).mean():.1f}")
    0.5
    """
    process = JumpProcess(
        method, dt=dt, epsilon=epsilon, at_least=numeric_settings(at_least, "--at-least"), max_events=max_events
    )
    compute = Compute.of(jobs, shard, cluster)
    choose("--emit", emit, ("series", "outcomes", "events", "observations"))
    if emit == "events" and not process.moves_singly:
        raise UsageError(f"--emit events: {method} moves many at once; use --method direct")
    options = RunOptions(
        params=params,
        set=set,
        change=change,
        observe=observe,
        walk=walk,
        inputs=inputs,
        start=start,
        until=until,
        by=by,
        drop_changes=drop_changes,
        from_start=from_start,
    )
    scenarios = Scenarios(load_model(model), options, span=math.inf if emit in ("outcomes", "events") else 100)
    for name in _net_flows(scenarios.model):
        log.warning("`%s` seems to be the net of two opposite flows, which hides their chance; write each apart", name)
    if method == "binomial":
        from epitk.simulate.step_check import warn_of_long_steps

        warn_of_long_steps(scenarios, method, process.step)
    else:
        for block in scenarios.blocks:
            refuse_noise(block.setup.model, block.values, method)

    def build(variant: Model) -> JumpSimulator:
        outputs = Outputs(variant, Wanted(emit, columns, every, long), step=process.fixed_step)
        simulator = JumpSimulator(outputs, process, halt=len(scenarios.failed) == 1)
        if method == "frozen" and simulator.has_timed_rates:
            log.warning("--method frozen holds the rates still between events, which is biased; direct is exact")
        return simulator

    yield from run_batches(scenarios, build, runs, settle_seed(seed, shard is not None), compute)
