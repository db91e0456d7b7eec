"""The options of a fit, applied to its model: what is observed, what is estimated and what is fixed."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from epitk.errors import UsageError, enumerate_names, log
from epitk.inference.setup.options import FitOptions
from epitk.models import amend
from epitk.models.amend import option_sources
from epitk.models.model import Law, Model
from epitk.models.observations import WEEKDAYS, add_observation
from epitk.models.parser import INDEXED_NAME, Source
from epitk.models.values import Settings, parse_settings, with_set_inputs
from epitk.models.walks import add_walk, walk_parameters
from epitk.tables.groups import split_names


@dataclass(frozen=True, kw_only=True)
class Estimation:
    model: Model
    settings: Settings
    is_least_squares: bool
    observed_by_option: Sequence[str]  # the columns that --observe or --match names
    with_own_prior: Sequence[str]  # the parameters that --prior names
    listed: Sequence[str]  # and those that --estimate does
    carried: Mapping[str, str]  # the options that a simulator needs again, as columns


def _replaced(before: Mapping[str, Law], after: Mapping[str, Law]) -> list[str]:
    return [name for name, law in after.items() if before.get(name) is not law]


def _with_priors(model: Model, priors: Sequence[Source], offered: Sequence[str]) -> Model:
    """A prior may bring in a parameter, whose own prior must then come after it."""
    known = {*model.parameters, *model.members}
    for source in sorted(priors, key=lambda source: known.isdisjoint(amend.leading_names([source]))):
        model = amend.add_prior(model, source, offered)
    return model


def _with_bounds(model: Model, estimates: Sequence[Source]) -> tuple[Model, list[str]]:
    """And the parameters named."""
    listed: list[str] = []
    for source in estimates:
        if not (head := re.match(rf"\s*({INDEXED_NAME})\s*(=|$)", source.text)):
            raise source.fault("expected NAME or NAME=LOW..HIGH")
        name, has_bounds = head[1], bool(head[2])
        model = amend.restrict(model, source, name, amend.parse_bounds(source, head.end()) if has_bounds else None)
        listed += amend.parameters_named(model, source, name)
    return model, listed


def apply_options(model: Model, options: FitOptions) -> Estimation:
    settings = parse_settings(options.set)
    priors = option_sources("--prior", options.prior)
    estimates = option_sources("--estimate", split_names(options.estimate))
    observes = option_sources("--observe", options.observe)
    matches = option_sources("--match", options.match, "=")
    changes = option_sources("--change", options.change)
    walks = option_sources("--walk", options.walk)
    if matches and observes:
        raise UsageError("--match is for least squares and --observe for a likelihood; pass one kind")
    offered = [*amend.leading_names([*priors, *estimates]), *settings]  # names that may be new parameters

    model = with_set_inputs(model, [*settings, *(name for name in offered if name in model.columns)])
    if options.restart is not None:
        model = replace(model, restart=options.restart)
    if matches:
        model = replace(model, observations={})
    for source in walks:
        model = add_walk(model, source)
    for source in changes:
        model = amend.add_change(model, source, offered)
    observations_before = model.observations
    for source in [*observes, *matches]:
        model = add_observation(model, source, offered)
    priors_before = model.priors
    model = _with_priors(model, priors, offered)
    with_own_prior = _replaced(priors_before, model.priors)
    model, listed = _with_bounds(model, estimates)

    carried = {"walks": walks, "changes": changes, "observations": observes}
    return Estimation(
        model=model,
        settings=settings,
        is_least_squares=bool(matches),
        observed_by_option=_replaced(observations_before, model.observations),
        with_own_prior=with_own_prior,
        listed=listed,
        carried={name: "; ".join(s.text.strip() for s in sources) for name, sources in carried.items() if sources},
    )


def _influential(model: Model) -> set[str]:
    exprs = [*model.compartments.values(), *model.driving_exprs(), *model.observed_exprs()]
    exprs += [argument for law in model.priors.values() for argument in law.arguments]
    return {*model.uses(exprs), *walk_parameters(model), *model.rule_rates}


def _wanted(estimation: Estimation) -> set[str]:
    """All that have a prior. With --estimate, only those that the options name, or that nothing else could give."""
    model = estimation.model
    if not estimation.listed:
        return set(model.priors)
    without_value = [name for name in model.priors if model.parameters[name].value is None or name in WEEKDAYS]
    return {*estimation.listed, *estimation.with_own_prior, *without_value}


def choose_estimated(estimation: Estimation, given: Collection[str], may_be_given: bool = False) -> list[str]:
    """Once it is known which parameters the data and the settings give."""
    model, asked = estimation.model, [*estimation.with_own_prior, *estimation.listed]
    if both := [name for name in asked if name in given]:
        raise UsageError(f"`{both[0]}` is to be estimated, but --set or a data column fixes it; drop one of the two")
    if fixed := [name for name in model.priors if name in given and name not in estimation.settings]:
        log.info("%s is fixed, not estimated, because the data or --set give it", enumerate_names(fixed))
    influential = _influential(model)
    if idle := [name for name in asked if name not in influential]:
        raise UsageError(f"`{idle[0]}` is to be estimated, but no rate, initial value or observation uses it")
    chosen = (_wanted(estimation) & influential).difference(given)
    if not chosen and not may_be_given:
        raise UsageError("nothing to estimate; give a parameter a --prior, or for epi-fit name it with --estimate")
    return [name for name in model.parameters if name in chosen]
