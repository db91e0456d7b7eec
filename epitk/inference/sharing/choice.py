"""What `--share` names, and whether sharing that can mean what the user takes it to."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from epitk.errors import UsageError, enumerate_names, log, suggest
from epitk.inference.parameters import Space
from epitk.inference.target import Target
from epitk.models.expression import JUMPS, TIME, symbols, walk
from epitk.models.model import Model
from epitk.models.observations import WEEKDAYS
from epitk.models.strata import flat_name
from epitk.models.walks import walk_parameters


def shared_names(model: Model, wanted: Sequence[str], estimated: Sequence[str]) -> list[str]:
    """A name stands for each of its strata, and for each week of its walk; `weekday` for each day's effect."""
    if not wanted:
        raise UsageError("--share names no parameter")
    found = set()
    for name in wanted:
        is_weekday = name in ("weekday", "weekday_effect") and name not in estimated
        flat = WEEKDAYS if is_weekday else model.flat_names(flat_name(name))
        pattern = re.compile(rf"({'|'.join(map(re.escape, flat))})(_week\d+)?")
        if not (matching := set(filter(pattern.fullmatch, estimated))):
            if name in model.settable:
                raise UsageError(f"--share: `{name}` is not estimated; give it a --prior, or name it with --estimate")
            raise UsageError(f"--share: `{name}` is not estimated{suggest(name, estimated, 'these are:')}")
        found |= matching
    return [name for name in estimated if name in found]


def _check_shared_priors(spaces: Sequence[Space], shared: Sequence[str]) -> None:
    for name in shared:
        having = [space for space in spaces if name in space.priors]
        for used in symbols(*having[0].priors[name].arguments) if having else ():
            if used in having[0].names and used not in shared:
                raise UsageError(f"--share: the prior of `{name}` uses `{used}`, which must then be shared too")
            if used not in shared and len({space.values[used] for space in having}) > 1:
                raise UsageError(f"--share: the prior of `{name}` uses `{used}`, which differs between the groups")


def _times(model: Model) -> set[str]:
    """The names that say when a change, an event or a switch comes."""
    tests = [part for part in walk(model.expand(model.running_exprs())) if part.op in JUMPS and TIME in walk([part])]
    of_events = [time for event in model.events.values() for time in event.times]
    return model.uses([*tests, *of_events, *(time for change in model.changes for time in (change.start, change.end))])


def _check_calendar(model: Model, targets: Sequence[Target], shared: Sequence[str]) -> None:
    """Time counts from each group's own start, so one number is not one day for them all."""
    starts = {start for target in targets if isinstance(start := target.carried.get("start"), np.datetime64)}
    if len(starts) < 2:
        return
    fix = f"the groups start on different days; give them one, as in --start {min(starts)}"
    for name in set(shared).intersection(model.parameters):
        in_prior = symbols(*model.priors[name].arguments) if name in model.priors else []
        if name in model.walks or any(isinstance(model.parameters[used].value, date) for used in (name, *in_prior)):
            raise UsageError(f"--share: `{name}` goes by the calendar, but {fix}")
    timing = _times(model)
    if times := [f"`{name}`" for name in shared if name in timing]:
        log.warning("%s is shared as a time since each start, not as a date, for %s", enumerate_names(times), fix)


def _warn_of_own_hyperparameters(model: Model, space: Space, shared: Sequence[str]) -> None:
    in_model = {*model.uses([*model.compartments.values(), *model.running_exprs()]), *walk_parameters(model)}
    for name in (name for name in model.priors if name in space.priors):
        used = [other for other in symbols(*model.priors[name].arguments) if other in space.names]
        own = [other for other in used if other not in shared and other not in in_model]
        if own and not set(used).isdisjoint(shared):
            log.warning("each group has a `%s` of its own in the prior of `%s`; to pool, share it too", own[0], name)


def check_sharing(model: Model, targets: Sequence[Target], shared: Sequence[str]) -> None:
    _check_calendar(model, targets, shared)
    _check_shared_priors([target.space for target in targets], shared)
    _warn_of_own_hyperparameters(model, targets[0].space, shared)
