"""The generated code that the stochastic methods need, and which kernel serves a method for a given model."""

import itertools
from collections.abc import Collection, Sequence

from epitk.engine.dynamics import Dynamics
from epitk.engine.lane_math import for_lanes
from epitk.engine.lanes import LANES
from epitk.engine.program import Cases, Hook, Parts, Program
from epitk.errors import NeedsWholePeople, UsageError
from epitk.models.expression import TIME, Expr, replace_parts, substitute, symbol, symbols, walk
from epitk.models.intervals import Interval, bounds
from epitk.models.model import Model
from epitk.simulate.jumps.state import BINOMIAL, DIRECT, TAU_LEAP, THINNING, TIMED

# Beyond this many operations an event, bounding the rates now and then beats computing them each time.
_LARGE_MODEL = 250
# Flows get code of their own up to so many times the operations of all together, and up to so many in all.
_MOST_REPEATS, _MOST_WORK_APART = 4, 30_000
_WORK_OF_A_CALL = 20  # of such code, in operations


def _never_negative(model: Model) -> list[str]:
    changed = {name for change in model.changes for name in change.parameters}
    parameters = [name for name, entry in model.parameters.items() if entry.low >= 0 and name not in changed]
    return [*model.compartments, *parameters]


def _in_rows(found: Sequence[Interval]) -> list[Expr]:
    return [*(lower for lower, _ in found), *(upper for _, upper in found)]


def _in_a_box(dynamics: Dynamics) -> tuple[list[Interval], list[list[str]]]:
    """Bounds on each rate from the time until `#until`, and the names of the box's two corners."""
    model = dynamics.model
    low, high = ([f"#{side} {name}" for name in model.compartments] for side in ("least", "most"))
    box = {name: (symbol(a), symbol(b)) for name, a, b in zip(model.compartments, low, high, strict=True)}
    return bounds(dynamics.rates, {**box, "t": (TIME, symbol("#until"))}, _never_negative(model)), [low, high]


def _flows_that_use(dynamics: Dynamics) -> dict[str, list[int]]:
    """For each compartment, the flows whose rates do."""
    users: dict[str, list[int]] = {name: [] for name in dynamics.model.compartments}
    for flow, rate in enumerate(dynamics.rates):
        for name in symbols(rate):
            if name in users:
                users[name].append(flow)
    return users


def _thinning_parts(dynamics: Dynamics) -> Parts:
    """Flows get code of their own, unless they share so much that this would be many times that of all together."""
    rates, users = dynamics.rates, _flows_that_use(dynamics)
    levels = next(levels for levels in itertools.count(1) if LANES**levels >= len(rates))  # of the tree of flows
    work = [len(walk([rate])) for rate in rates]
    work_of_all = len(walk(rates)) + 3 * len(rates)
    is_apart = sum(work) <= min(_MOST_REPEATS * work_of_all, _MOST_WORK_APART)

    def is_quicker_to_bound_all(flows: Sequence[int]) -> bool:
        return not is_apart or sum(work[k] + _WORK_OF_A_CALL for k in flows) > work_of_all

    touches_all = [bool(flows) and is_quicker_to_bound_all(flows) for flows in users.values()]
    touched = [[] if is_all else own for own, is_all in zip(users.values(), touches_all, strict=True)]
    found, corners = _in_a_box(dynamics)
    is_touched = {flow for own in touched for flow in own}
    rate_cases = [Hook([rate], [dynamics.states, ["t"]]) for rate in rates] if is_apart else []
    bound_cases = [Hook(found[k] if k in is_touched else [], [*corners, ["t", "#until"]]) for k in range(len(rates))]
    return Parts(
        hooks={
            "rate_bounds": Hook(_in_rows(found), [*corners, ["#until"]]),
            "flow_rate": Cases(rate_cases),
            "flow_bounds": Cases(bound_cases),
        },
        sizes={"n_levels": levels, "n_forks": (LANES**levels - 1) // (LANES - 1), "has_single_rates": is_apart},
        tables={
            "touched_starts": [0, *itertools.accumulate(map(len, touched))],
            "touched": [flow for own in touched for flow in own],
            "touches_all": touches_all,
        },
    )


def _time_parts(exprs: Sequence[Expr], private: Collection[str]) -> list[Expr]:
    """The largest parts that use the time and nothing `private`."""
    of_time, of_private, largest = {TIME}, set(map(symbol, private)), list(exprs)
    for expr in walk(exprs):
        if not of_private.isdisjoint(expr.args):
            of_private.add(expr)
            largest += expr.args
        elif not of_time.isdisjoint(expr.args):
            of_time.add(expr)
    return list(dict.fromkeys(expr for expr in largest if expr in of_time))


def _binomial_parts(dynamics: Dynamics, own: Collection[str], is_for_lanes: bool) -> Parts:
    # Under its own name a noise is a parameter, and `prepare` would work with its mean.
    drawn = {name: symbol(f"#drawn {name}") for name in dynamics.model.noises}
    noises = [noise.value for noise in drawn.values()]
    exprs = [*substitute(dynamics.rates, drawn), *dynamics.current(dynamics.model.noises.values())]
    parts = _time_parts(exprs, [*dynamics.states, *dynamics.memory, *noises, *own])
    names = [f"#part {k}" for k in range(len(parts))]
    exprs = replace_parts(exprs, dict(zip(parts, map(symbol, names), strict=True)))
    exprs = for_lanes(exprs) if is_for_lanes else exprs
    return Parts(
        hooks={
            "time_parts": Hook(parts),
            "noise_sizes": Hook(exprs[len(dynamics.rates) :], [dynamics.states, names]),
            "step_rates": Hook(exprs[: len(dynamics.rates)], [dynamics.states, names, noises]),
        },
        sizes={"n_time_parts": len(parts), "n_noises": len(noises)},
    )


def _timed_parts(dynamics: Dynamics) -> Parts:
    parts = _time_parts(dynamics.rates, dynamics.model.compartments)
    never_negative = _never_negative(dynamics.model)
    names = [f"#part {k}" for k in range(len(parts))]
    ranges = {name: (symbol(f"#least {name}"), symbol(f"#most {name}")) for name in names}
    rates = replace_parts(dynamics.rates, dict(zip(parts, map(symbol, names), strict=True)))
    ends = [end.value for end in _in_rows(list(ranges.values()))]
    return Parts(
        hooks={
            "time_bounds": Hook(_in_rows(bounds(parts, {"t": (TIME, symbol("#until"))}, never_negative)), [["#until"]]),
            "rate_ranges": Hook(_in_rows(bounds(rates, ranges, never_negative)), [dynamics.states, ends]),
        },
        sizes={"n_time_parts": len(parts)},
    )


def _flow_tables(dynamics: Dynamics) -> dict[str, Sequence[int]]:
    model, flows = dynamics.model, list(dynamics.model.flows.values())
    place = {name: k for k, name in enumerate(dynamics.states)}
    sources = [next(iter(flow.taken), "") for flow in flows]
    last_exits = {source: k for k, source in enumerate(sources)}
    influential = {
        *symbols(*dynamics.rates, *dynamics.tests.values()),
        *(name for flow in flows for name in flow.taken),
    }
    return {
        "column_starts": [0, *itertools.accumulate(len(flow.column) for flow in flows)],
        "changed": [place[name] for flow in flows for name in flow.column],
        "changed_by": [amount for flow in flows for amount in flow.column.values()],
        "sources": [place.get(source, -1) for source in sources],
        "targets": [place.get(flow.target or "", -1) for flow in flows],
        "counted": [place.get(name, -1) for name in model.flows],
        "last_exits": [last_exits.get(name, -1) for name in model.compartments],
        "is_timed_flow": [TIME in walk([rate]) for rate in dynamics.rates],
        "influential": [name in influential for name in model.compartments],
    }


def _check_for_binomial(dynamics: Dynamics) -> None:
    for name, flow in dynamics.model.flows.items():
        if sum(flow.taken.values()) > 1:
            raise UsageError(f"--method binomial lets people leave one by one, and `{name}` takes several at once")


def _hooks_in_lanes(kernel: int, dynamics: Dynamics) -> list[str]:
    if kernel == BINOMIAL:
        hooks = ["noise_sizes", "step_rates"]
    else:
        hooks = ["rate_ranges" if kernel == TIMED else "rates", "report"]
    return [*hooks, "flips"] if dynamics.tests else hooks


def jump_program(
    dynamics: Dynamics, method: str, parts: Parts, in_lanes: Sequence[str] | None, private: Collection[str] = ()
) -> Program:
    """`JumpCode`. `parts` must say what is reported, and whether its peaks are tracked.

    `in_lanes` are the caller's hooks that are needed there, or None if lanes may not be used. Runs that step together
    there differ in the parameters that are `private`.
    """
    if dynamics.model.continuous:
        name = dynamics.model.continuous[0]
        raise NeedsWholePeople(f"a stochastic run moves whole people, and `{name}` is continuous; epi-solve takes it")
    tables = _flow_tables(dynamics)
    timed = sum(tables["is_timed_flow"])
    is_one_to_one = not any(flow.further for flow in dynamics.model.flows.values())
    is_small = len(walk(dynamics.rates)) + 6 * len(dynamics.rates) <= _LARGE_MODEL
    timed_tests = [test for test in dynamics.tests.values() if TIME in walk([test])]
    has_lanes = in_lanes is not None and is_small and not timed_tests
    if method == "binomial":
        _check_for_binomial(dynamics)
        has_lanes = in_lanes is not None
        kernel, own = BINOMIAL, _binomial_parts(dynamics, private, has_lanes)
    elif method == "tau-leap":
        kernel, own, has_lanes = TAU_LEAP, _thinning_parts(dynamics), False
    elif method == "direct" and not is_small:
        kernel, own = THINNING, _thinning_parts(dynamics)
    elif method == "direct" and timed:
        kernel, own = TIMED, _timed_parts(dynamics)
    else:
        kernel, own, has_lanes = DIRECT, Parts(), has_lanes and not timed
    sizes = {
        "method": kernel,
        "fires_in_lanes": has_lanes and kernel != BINOMIAL,
        "n_timed": timed,
        "one_to_one": is_one_to_one,
        "has_mixed_tests": not dynamics.model.compartments.keys().isdisjoint(symbols(*timed_tests)),
        "n_time_parts": 0,
        "n_noises": 0,
        "n_forks": 0,
    }
    needed = _hooks_in_lanes(kernel, dynamics) if has_lanes else []
    everything = Parts(sizes=sizes, tables=tables) | own | parts
    return dynamics.program(everything, [*needed, *(in_lanes or ())], whole_people=True)
