"""Why a filter gave up: the row, and what its particles made of it."""

import numpy as np

from epitk.inference.density import FAILED_ROW, FAILURE_CAUSE
from epitk.inference.likelihoods.interface import Evaluation
from epitk.inference.likelihoods.particle_filter import ParticleFilter, more_particles
from epitk.inference.likelihoods.particle_filter_kernel import FilterRun
from epitk.inference.likelihoods.particles import COLLAPSED, FIRST_TERM


def _cause(datum: float, terms: np.ndarray, means: np.ndarray, fix: str) -> str:
    """For an observation that no particle can give."""
    if np.isnan(means).all() or (np.isnan(terms).all() and means.max() > 0):
        return "its distribution has impossible arguments, such as a probability above 1; check the parameters' values"
    low, high = np.nanmin(means), np.nanmax(means)
    if high <= 0 < datum:
        return (
            "every particle expects 0, so the outbreak has died out or not begun in all of them; "
            "check the initial values and --start, or add imported cases to the model"
        )
    expected = f"the particles expect {low:.4g} to {high:.4g}"
    if not low <= datum <= high:
        side = "above" if datum > high else "below"
        return f"{expected}, and it lies {side} them all; check that row and the parameters' values, {fix}"
    return f"{expected} and none meets it; {fix}"


def why_collapsed(pfilter: ParticleFilter, run: FilterRun, evaluation: Evaluation) -> str:
    """Straight after a run that gave minus infinity."""
    row, cause = int(evaluation.notes[FAILED_ROW]), int(evaluation.notes[FAILURE_CAUSE])
    if cause != COLLAPSED:
        return pfilter.why_failed(row, cause)
    deterministic = pfilter.deterministic
    where = f"the filter collapsed at {deterministic.show(row)}"
    fix = f"{more_particles(pfilter.particles)}, or allow more noise in the observation, as negbin does"
    terms, means = np.hsplit(run.particles.terms[:, FIRST_TERM:], 2)
    for k, name in enumerate(deterministic.fitted.model.observations):
        if not np.isfinite(terms[:, k]).any():
            datum = deterministic.data[row, k]
            return f"{where}, where `{name}` is {datum:g}: {_cause(datum, terms[:, k], means[:, k], fix)}"
    return f"{where}: no particle can give all of that row's values at once; {fix}"
