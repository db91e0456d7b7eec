"""Totals that are fitted as new counts, new counts as totals, and totals as if their errors were independent."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from epitk.data.reading.behaviour import Behaviour
from epitk.data.reading.description import option
from epitk.data.reading.words import says
from epitk.errors import EpitkError, enumerate_names, log
from epitk.models.expression import Expr, evaluate, evaluate_rows, symbols, walk
from epitk.models.model import Law, Model
from epitk.tables.frame import Frame
from epitk.tables.groups import Group

# How often a series must have moved for its shape to bear out its name, and to speak for itself.
_FEWEST_MOVES_WITH_A_NAME, _FEWEST_MOVES = 3, 10
_LAST_ROWS = 5  # that show how a series ends
_ENDED = 0.25  # a wave has ended when it is below this share of its height
_LEAST_HEIGHT = 10  # of a wave that chance does not hide


def _has_ended(counts: np.ndarray) -> bool:
    """Whether they rose and have fallen away. The height is the third highest count, so no outlier sets it."""
    if len(counts) < 2 * _LAST_ROWS:
        return False
    height = np.sort(counts)[-3]
    return bool(height >= _LEAST_HEIGHT and np.abs(counts[-_LAST_ROWS:]).mean() < _ENDED * height)


def _looks_like_a_total(name: str, moving: Behaviour) -> bool:
    """Rising is not enough, for the new counts of a growing outbreak do that too."""
    if not moving.fits_total or moving.declines or moving.moves < _FEWEST_MOVES:
        return False
    is_usually_a_total = name in ("confirmed", "recovered") or name.startswith("total_")
    is_too_smooth_for_counts = moving.is_surely_total and moving.has_noise and moving.is_smooth
    levels_off_without_falling = moving.falling <= 0.05 and _has_ended(np.diff(moving.values))
    return is_usually_a_total or is_too_smooth_for_counts or levels_off_without_falling or moving.cannot_be_counts


def _is_named_as_new(rows: Frame, name: str) -> bool:
    return name.startswith("new_") or f"cumulative_{name}" in rows


def _check_flow(group: Group, name: str, moving: Behaviour) -> None:
    """The observation of the column `name` counts what happened since the row before."""
    counterparts = [name.removeprefix("cumulative_"), f"new_{name}"]
    new = next((other for other in counterparts if other != name and other in group.rows), None)
    if _is_named_as_new(group.rows, name):
        return
    is_named_as_total = says(name, "cumulative") or new is not None
    fix = f"observe `{new}` instead" if new else f"epi-clean {option('--cumulative', name)} gives its new counts"
    if is_named_as_total and moving.fits_total and moving.moves >= _FEWEST_MOVES_WITH_A_NAME:
        raise EpitkError(f"`{name}` is a running total, but its observation counts a flow since the row before; {fix}")
    if _looks_like_a_total(name, moving):
        log.warning(
            "%s`%s` seems to be a running total, for it %s, but its observation counts a flow since the row before; "
            "if so the fit is wrong, and %s",
            *(group.prefix, name, moving, fix),
        )


def _check_total(group: Group, name: str, moving: Behaviour, flows: Sequence[str], is_stochastic: bool) -> None:
    """The observation of the column `name` expects something that only grows, by these `flows`."""
    the_flows = enumerate_names(f"`{flow}`" for flow in flows)
    if _is_named_as_new(group.rows, name) or _has_ended(moving.values):
        log.warning(
            "%s`%s` seems to hold new counts, but its observation expects a total that only grows; "
            "if so the fit is wrong, and it should observe the flow %s",
            *(group.prefix, name, the_flows),
        )
        return
    if is_stochastic:  # then the model's own chance adds up from row to row, as that of the data does
        return
    is_a_share = moving.values.max(initial=0) <= 1  # as from surveys, each with an error of its own
    if moving.fits_total and moving.moves >= _FEWEST_MOVES_WITH_A_NAME and not is_a_share:
        log.warning(
            "if `%s` is a running total, each value repeats the errors of those before it, and the intervals will be "
            "far too narrow; fit its new counts (epi-clean %s gives them) to the flow %s",
            *(name, option("--cumulative", name), the_flows),
        )


def _adds_flows_to_a_level(model: Model, mean: Expr, levels: Collection[str]) -> bool:
    """As `confirmed_before + infection` does, which is a total after all."""
    for part in walk([mean]):
        if part.op == "+":
            terms = [set(symbols(term)) for term in part.args]
            without_flows = [names for names in terms if names.isdisjoint(model.flows)]
            if len(without_flows) == 1 and not without_flows[0].isdisjoint(levels):
                return True
    return False


def _flows_that_raise(model: Model, mean: Expr, values: Mapping[str, float]) -> list[str]:
    """As the model file names them; but none unless `mean` can only grow, as `I + R` or `N - S` do in an SIR."""
    events = model.events.values()
    set_in_a_run = {assignment.name for event in events for assignment in event.assignments}
    set_in_a_run |= {*model.walks, *model.continuous, *(name for change in model.changes for name in change.parameters)}
    if not set(symbols(mean)) <= {*model.compartments, *model.parameters} - set_in_a_run:
        return []
    first = np.array(evaluate(model.expand(model.compartments.values()), values), float)
    state = (first + first.mean()) / 2  # in which no compartment is empty
    # Each row moves a few people: none, then as each flow does, then as each move of an event does.
    moves = [{}, *(flow.column for flow in model.flows.values())]
    moves += [{move.source or "": -1, move.target or "": 1} for event in events for move in event.moves]
    directions = np.array([[move.get(name, 0) for name in model.compartments] for move in moves])
    moved = dict(zip(model.compartments, (state + 1e-4 * first.mean() * directions).T, strict=True))
    means = evaluate_rows([mean], {**values, **moved}, len(moves))[:, 0]
    before, after = means[0], means[1:]
    rounding = 1e-12 * abs(before)
    if not (after >= before - rounding).all():
        return []
    raising = [name for name, reached in zip(model.flows, after, strict=False) if reached > before + rounding]
    return list(dict.fromkeys(map(model.base_of, raising)))


def _is_a_sample(model: Model, law: Law) -> bool:
    """Of so many people at each time, as in a serosurvey, whose errors are independent."""
    return law.distribution.arguments[0] == "n" and model.uses(law.arguments[:1]).isdisjoint(model.compartments)


def check_totals(
    model: Model,
    group: Group,
    data: np.ndarray,
    values: Mapping[str, float],
    per_row: Collection[str],
    is_stochastic: bool,
) -> None:
    """`data` has a column for each observation. `values` are of all parameters, and the rows give those `per_row`."""
    levels = {*model.compartments, *model.columns, *model.inputs, *per_row}
    for law, column in zip(model.observations.values(), data.T, strict=True):
        (mean,) = model.expand([law.distribution.mean(*law.arguments)])
        moving = Behaviour.of(column)
        if model.counts_flows(law):
            if not _adds_flows_to_a_level(model, mean, levels):
                _check_flow(group, law.column, moving)
        elif not model.restart and not _is_a_sample(model, law) and (flows := _flows_that_raise(model, mean, values)):
            _check_total(group, law.column, moving, flows, is_stochastic)
