"""Outbreaks on a grid or a contact network, person by person: the library's side of `epi-ca`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from epitk.engine.compute import Compute
from epitk.engine.streams import settle_seed
from epitk.errors import UsageError, choose, log, positive
from epitk.models.amend import Texts
from epitk.models.automaton import AUTOMATON
from epitk.models.model import Parameter
from epitk.models.values import SettingsLike
from epitk.simulate.automaton.contacts import Contacts, grid_contacts, table_contacts
from epitk.simulate.automaton.networks import generated_contacts
from epitk.simulate.automaton.simulator import KEPT, AutomatonSimulator, Design, whole_steps
from epitk.simulate.automaton.state import Rules
from epitk.simulate.batches import run_batches
from epitk.simulate.options import RunOptions
from epitk.simulate.scenarios import Scenarios
from epitk.tables.frame import Frame
from epitk.tables.groups import split_names
from epitk.tables.read import TableLike, read_frame
from epitk.tables.results import table_function
from epitk.tables.times import TimeLike, parse_time


def _contacts(
    *, grid: str | None, neighbours: int, wrap: bool, network: TableLike, directed: bool, graph: str | None, seed: int
) -> Contacts:
    if sum(choice is not None for choice in (grid, network, graph)) > 1:
        raise UsageError("pass one of --grid, --network and --graph")
    is_grid = network is None and not graph
    if (directed and network is None) or ((wrap or neighbours != 4) and not is_grid):
        raise UsageError("--directed goes with --network, and --neighbours and --wrap with --grid")
    if network is not None:
        return table_contacts(read_frame(network), directed)
    return generated_contacts(graph, seed) if graph else grid_contacts(grid or "100x100", neighbours, wrap)


def _first_cases(contacts: Contacts, first: str | Sequence[str], at_random: int) -> tuple[list[int], int]:
    """The nodes named, and how many more to choose at random. By default it is a grid's corner, or any one node."""
    named = list(dict.fromkeys(contacts.find(text) for text in ([first] if isinstance(first, str) else first)))
    if len(named) + at_random > contacts.graph.size:
        raise UsageError(f"there are more first cases than the {contacts.graph.size} nodes")
    if named or at_random:
        return named, at_random
    return ([0], 0) if contacts.graph.width else ([], 1)


def _last_shown(at: Sequence[str], start: TimeLike | None) -> TimeLike | None:
    """Where `--at` lets the run end, if its times can be compared and go beyond the start."""
    times = [parse_time(text, "--at") for text in at]
    if len({type(time) for time in times}) != 1:
        return None
    begin = parse_time(start, "--start") if start else 0
    return None if max(times) in (0, begin) else max(times)


def _tell_fatality(scenarios: Scenarios, fatality: float, dt: float) -> None:
    """Only a whole number of chances can be missed, so the fatality asked for is met only roughly."""
    rates = [block.values["mu"][0] for block in scenarios.blocks if block.values["mu"][0] > 0]
    if rates:
        mu = min(rates)
        chances = round(-math.log(fatality) / (mu * dt))
        reached = math.exp(-mu * dt * chances)
        log.info("with mu=%g, death follows %d missed chances, which gives a fatality of %.3g", mu, chances, reached)


@table_function
def ca(
    params: TableLike = None,
    *,
    grid: str | None = None,
    neighbours: int = 4,
    wrap: bool = False,
    network: TableLike = None,
    directed: bool = False,
    graph: str | None = None,
    first: str | Sequence[str] = (),
    random_first: int = 0,
    intensity: str = "random",
    dt: float = 1.0,
    death_after: int | None = None,
    fatality: float | None = None,
    set: SettingsLike = None,
    change: Texts = (),
    start: TimeLike | None = None,
    until: TimeLike | None = None,
    every: float | None = None,
    at: str | Sequence[str] = (),
    emit: str = "series",
    columns: str | Sequence[str] = (),
    runs: int = 1,
    by: str | Sequence[str] = (),
    seed: int | None = None,
    jobs: int | None = None,
    shard: str | None = None,
    cluster: str | None = None,
) -> Iterator[Frame]:
    """Run the spatial automaton, `runs` times for each row of `params`.

    The parameters are lambda (0.5), mu (0.1), contact (1) and, for waning immunity, omega (0).

    Returns
    -------
    pyarrow.Table
        A row for each run and time. In the example:

        - `run`, `time`: the run's number, from 1, and the row's time
        - `S`, `I`, `R`, `D`: how many nodes are in each state
        - `infection`, `recovery`, `death`: counted since the row before

        `emit='outcomes'` gives a row for each run, with `end_time` and, for each compartment X, `final_X`, `peak_X`
        and `peak_time_X`. `emit='states'` gives the `state` of each `node`, or of each `row` and `column`.
        `emit='history'` gives a row for each `event`, which `fit` and `mcmc` take as data.

    Examples
    --------
    If infection is all but certain and nobody recovers, each step adds a ring of 4, 8, 12, ... cases.

    >>> import epitk
    >>> result = epitk.ca(grid="9x9", first="centre", intensity="fixed", set={"lambda": 50, "mu": 0}, until=3, seed=1)
    >>> result["I"].to_pylist()
    [1.0, 5.0, 13.0, 25.0]
    """
    compute = Compute.of(jobs, shard, cluster)
    at = split_names(at)
    choose("--emit", emit, KEPT)
    choose("--intensity", intensity, ("random", "fixed"))
    positive("--dt", dt)
    stride = whole_steps(positive("--every", dt if every is None else every), dt, "--every") or 1
    if fatality is not None and (death_after is not None or not 0 < fatality < 1):
        raise UsageError("--fatality lies between 0 and 1, and goes instead of --death-after")
    if (death_after or 0) < 0 or random_first < 0:
        raise UsageError("--death-after and --random-first cannot be negative")
    if at and emit != "states":
        raise UsageError("--at goes with --emit states")

    model = AUTOMATON
    if death_after is not None:
        model = replace(model, parameters={**model.parameters, "death_after": Parameter(float(death_after))})
    if until is None:
        until = _last_shown(at, start)
    usual_span = dt * math.ceil(100 / dt - 1e-9)  # 100, or a little more to make whole steps
    options = RunOptions(params=params, set=set, change=change, start=start, until=until, by=by)
    scenarios = Scenarios(model, options, span=math.inf if emit in ("outcomes", "history") else usual_span)
    if "death_after" in scenarios.given and (death_after is not None or fatality is not None):
        raise UsageError("`death_after` is given as a parameter too; drop one")

    seed = settle_seed(seed, shard is not None)
    contacts = _contacts(
        grid=grid, neighbours=neighbours, wrap=wrap, network=network, directed=directed, graph=graph, seed=seed
    )
    named_first, random_first = _first_cases(contacts, first, random_first)
    if fatality is not None:
        _tell_fatality(scenarios, fatality, dt)
    rules = Rules(
        dt=dt,
        steps=0,  # each setup has its own
        every=stride,
        random_intensities=intensity == "random",
        first=np.array(named_first, np.int64),
        random_first=random_first,
        emit=KEPT[emit],
    )
    wanes = bool(np.any(scenarios.given.get("omega", 0)))
    design = Design(
        contacts=contacts, rules=rules, emit=emit, at=at, fatality=fatality, wanes=wanes, columns=split_names(columns)
    )
    yield from run_batches(scenarios, lambda variant: AutomatonSimulator(variant, design), runs, seed, compute)
