"""Deterministic runs of a model: the library's side of `epi-solve`."""

from collections.abc import Iterator, Sequence

from epitk.engine.compute import Compute
from epitk.engine.streams import settle_seed
from epitk.errors import UsageError, choose, log
from epitk.models.amend import Texts
from epitk.models.file import ModelLike, load_model
from epitk.models.model import Model
from epitk.models.noise import is_noisy
from epitk.models.values import SettingsLike
from epitk.simulate.batches import run_batches
from epitk.simulate.event_checks import deterministic_doubts
from epitk.simulate.ode.options import Integration
from epitk.simulate.ode.scale import scale_doubts
from epitk.simulate.ode.simulator import OdeSimulator
from epitk.simulate.options import RunOptions
from epitk.simulate.outputs import Outputs, Wanted
from epitk.simulate.scenarios import Scenarios
from epitk.tables.frame import Frame
from epitk.tables.read import TableLike
from epitk.tables.results import table_function
from epitk.tables.times import TimeLike


@table_function
def solve(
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
    method: str = "auto",
    dt: float | None = None,
    rtol: float = Integration.rtol,
    atol: float = Integration.atol,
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
    """Solve a model's differential equations, once for each row of `params`.

    Returns
    -------
    pyarrow.Table
        A row for each run and time. In the example:

        - `run`, `time`: the run's number, from 1, and the row's time
        - `S`, `I`, `R`: each compartment
        - `infection`, `recovery`: each flow, counted since the row before

        A series also has any group columns, the parameters that vary, the derived values, and `date` if `start` is
        a date. `emit='outcomes'` gives a row for each run, with `end_time` and, for each compartment X, `final_X`,
        `peak_X` and `peak_time_X`. `emit='observations'` is a series with the observed columns drawn.

    Examples
    --------
    With R0 = 2, the share z that is ever infected solves z = 1 - exp(-2 z), which gives 0.797.

    >>> import epitk
    >>> result = epitk.solve("sir", set={"beta": 0.2, "gamma": 0.1, "N": 1e6}, until=600)
    >>> round(result["R"][-1].as_py() / 1e6, 3)
    0.797
    """
    integration = Integration(method, dt=dt, rtol=rtol, atol=atol)
    compute = Compute.of(jobs, shard, cluster)
    choose("--emit", emit, ("series", "outcomes", "observations", "events"))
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
    scenarios = Scenarios(load_model(model), options, span=100)
    if emit == "observations" or scenarios.has_walks:
        seed = settle_seed(seed, shard is not None)
    elif runs != 1:
        raise UsageError("--runs: these runs would all be the same; it goes with --emit observations or a random walk")
    if emit == "events" and not scenarios.model.events:
        raise UsageError("--emit events: the model has no [events]; epi-gillespie lists each infection and the like")
    scenarios.warn(deterministic_doubts(scenarios.model))
    for block in scenarios.blocks:
        if not block.setup.is_resumed:
            scenarios.warn(scale_doubts(block.setup.model, block.values, integration))
    if any(is_noisy(block.setup.model, block.values) for block in scenarios.blocks):
        log.info("`white_noise` is 1 in the differential equations; epi-gillespie --method binomial draws it")
    if dt is not None:
        from epitk.simulate.step_check import warn_of_long_steps

        warn_of_long_steps(scenarios, method, dt)

    def build(variant: Model) -> OdeSimulator:
        outputs = Outputs(variant, Wanted(emit, columns, every, long), locates=not integration.fixed)
        return OdeSimulator(outputs, integration, len(scenarios.table) * runs)

    yield from run_batches(scenarios, build, runs, seed, compute)
