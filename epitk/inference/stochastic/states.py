"""The filtered states: what the model's values were at each row, given the data up to and including it."""

import itertools

import numpy as np

from epitk.engine.streams import stream_state
from epitk.errors import EpitkError
from epitk.inference.likelihoods.interface import new_evaluation
from epitk.inference.likelihoods.particle_filter import particle_filter
from epitk.inference.likelihoods.particles import FIRST_TERM, LOG_WEIGHT
from epitk.inference.stochastic.collapse import why_collapsed
from epitk.inference.stochastic.problem import FilterProblem
from epitk.inference.stochastic.replicates import Trial
from epitk.models.by_stratum import name_in
from epitk.models.model import Model
from epitk.summary.summary_table import QUANTILES
from epitk.tables.frame import Frame, Text, as_text, concat, constant

_PARTICLES = 10_000


def _shown(model: Model) -> list[str]:
    names = [*model.without_stages(model.compartments), *model.derived, *model.without_stages(model.flows)]
    return [name for name in dict.fromkeys(names) if name not in model.observations]


def _described(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A row for each column of `values`: its mean, sd and quantiles."""
    values, weights = values[weights > 0].T, weights[weights > 0] / weights.sum()
    means = values @ weights
    spreads = np.sqrt((values - means[:, None]) ** 2 @ weights)
    order = np.argsort(values, axis=1)
    places = (np.cumsum(weights[order], axis=1)[:, :, None] < np.array(QUANTILES)).sum(axis=1)
    picked = np.take_along_axis(order, np.minimum(places, len(weights) - 1), axis=1)
    return np.column_stack([means, spreads, np.take_along_axis(values, picked, axis=1)])


def _in_long_form(states: Frame, model: Model) -> Frame:
    """With a column for each stratum, and the names of the model file. A value with fewer strata is repeated."""
    strata, variables = model.template_strata(), as_text(states["variable"])
    bases = {
        name: model.observations[name].column if name in model.observations else model.base_of(name)
        for name in variables.labels
    }
    some_strata = [
        some for count in range(len(model.strata), -1, -1) for some in itertools.combinations(model.strata, count)
    ]
    parts = []
    for cell in strata.cells(model.strata):
        for base in dict.fromkeys(bases.values()):
            names = (name_in(base, {dimension: cell[dimension] for dimension in some}) for some in some_strata)
            if flat := next((name for name in names if bases.get(name) == base), None):
                rows = states.take(variables.codes == variables.labels.index(flat))
                labels = {dimension: constant(label, len(rows)) for dimension, label in cell.items()}
                parts.append(Frame({**labels, **rows.assign({"variable": constant(base, len(rows))}).columns}))
    return concat(parts)


def filtered_states(unit: tuple[FilterProblem, Trial]) -> Frame:
    """By one filter. An observed column stands for what the model expects there."""
    problem, trial = unit
    deterministic = problem.plain.deterministic
    model = deterministic.fitted.model
    names = _shown(model)
    pfilter = particle_filter(
        deterministic, problem.filtering.process, problem.filtering.particles or _PARTICLES, shown=names
    )
    found: list[np.ndarray] = []

    def watch() -> float:
        log_weights = run.particles.terms[:, LOG_WEIGHT]
        means = run.particles.terms[:, FIRST_TERM + len(model.observations) :]
        with np.errstate(all="ignore"):
            values = np.column_stack([run.record.shown, means])
            found.append(_described(values, np.exp(log_weights - log_weights.max())))
        return 0.0

    run = pfilter.new_run(stream_state(*trial.purpose), watch=watch)
    evaluation = new_evaluation(pfilter, len(trial.values), gradient=False)
    evaluation.values[:] = trial.values
    if not np.isfinite(pfilter.bound(run, evaluation).call()):
        raise EpitkError(why_collapsed(pfilter, run, evaluation))
    rows = np.flatnonzero(np.isfinite(run.record.effective))  # that the filter reached
    variables = [*names, *model.observations]
    columns = dict(zip(["mean", "sd", *(f"q{100 * q:g}" for q in QUANTILES)], np.vstack(found).T, strict=True))
    columns["effective_particles"] = np.repeat(run.record.effective[rows], len(variables))
    times = deterministic.axis.column(np.repeat(deterministic.axis.values[rows], len(variables)))
    states = Frame({deterministic.axis.name: times, "variable": Text.of(variables * len(rows)), **columns})
    return _in_long_form(states, model) if problem.filtering.long else states
