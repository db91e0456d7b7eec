"""The likelihood of one group's data under the stochastic form of a compartment model, by a particle filter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epitk.engine import native
from epitk.engine.dynamics import Dynamics
from epitk.engine.kernel import Callback
from epitk.engine.program import Hook, Parts, Program
from epitk.errors import choose
from epitk.inference.likelihoods.interface import Evaluation, Likelihood, Slopes
from epitk.inference.likelihoods.observations import Series, observation_parts
from epitk.inference.likelihoods.ode import OdeLikelihood
from epitk.inference.likelihoods.particle_filter_kernel import NEGATIVE_START, SIMULATION_FAILED, filter_log_likelihood
from epitk.inference.likelihoods.particles import new_particles
from epitk.simulate.jumps.options import JumpProcess
from epitk.simulate.jumps.program import jump_program
from epitk.simulate.lags.looks import plan_looks
from epitk.simulate.lags.program import Lags


def filter_process(method: str | None, dt: float | None) -> JumpProcess:
    """How the particles move. A step alone means the binomial chain."""
    return JumpProcess(choose("--method", method or ("binomial" if dt else "direct"), ("direct", "binomial")), dt=dt)


@dataclass(frozen=True, kw_only=True)
class ParticleFilter(Likelihood):
    deterministic: OdeLikelihood  # the same model and data
    process: JumpProcess
    program: Program
    lags: Lags
    particles: int

    def _in_own_slots(self) -> tuple[Series, np.ndarray]:
        """The series and the given part of p. Here each week of a walk has a slot, so they lie elsewhere."""
        data, own = self.deterministic, self.lags.dynamics
        theirs = data.fitted.dynamics
        values = {
            name: value for name, value in zip(theirs.slots, data.given, strict=True) if name not in own.constants
        }
        slots = np.array([own.slots.index(theirs.slots[slot]) for slot in data.series.restart_slots], np.int64)
        return data.series._replace(restart_slots=slots), own.given(values, 1)[0]

    def bind(self, evaluation: Evaluation, rng: np.ndarray | None) -> Callback:
        assert rng is not None
        data = self.deterministic
        jumps = self.process.jumps(data.fitted.model, data.inputs, data.series.times[-1])
        step = data.grid_step(unit=self.process.fixed_step)
        looks, histories = plan_looks(self.lags, data.series.times, step, runs=self.particles)
        particles = new_particles(self.program, self.particles, histories, rng)
        series, given = self._in_own_slots()
        return native.Bound(filter_log_likelihood, self.program, jumps, series, looks, given, particles, evaluation)

    def fingerprint(self) -> bytes:
        return self.deterministic.fingerprint()

    @property
    def slopes(self) -> Slopes:
        return Slopes.NONE

    @property
    def extra_names(self) -> Sequence[str]:
        """A model that restarts goes on from the data instead."""
        model = self.deterministic.fitted.model
        return [] if model.restart else [f"resume_{name}" for name in (*model.compartments, *model.held)]

    def why_impossible(self, evaluation: Evaluation) -> str:
        return "the filter collapses at the start of the chain; raise --particles"

    def why_failed(self, row: int, cause: int) -> str:
        when = self.deterministic.show(row)
        if cause == NEGATIVE_START:
            return "an initial value is negative"
        if cause == SIMULATION_FAILED:
            return f"the simulation failed before {when}; try the model with epi-gillespie"
        return (
            f"the filter collapsed at {when}: none of {self.particles} particles could give that row; "
            "raise --particles, or allow more noise in the observations"
        )

    def doubts(self, values: Mapping[str, float]) -> list[str]:
        data, step = self.deterministic, self.process.fixed_step
        return [*(data.long_step(values, self.process.method, step) if step else []), *data.event_doubts(values)]


def particle_filter(
    deterministic: OdeLikelihood, process: JumpProcess, particles: int, own: Sequence[str] = ()
) -> ParticleFilter:
    """Each particle carries a value of its own for the parameters `own`."""
    fitted = deterministic.fitted
    model = fitted.model
    dynamics = Dynamics(model, model.observed_flows())
    lags = Lags(dynamics)
    times = [time for event in model.events.values() for time in event.triggers]
    times += [time for change in model.changes for time in (change.start, change.end)]
    has_own_times = bool(dynamics.tests) or not model.uses(times).isdisjoint(model.held)
    memory = range(len(dynamics.slots), len(dynamics.slots) + len(dynamics.memory))
    parts = observation_parts(lags, fitted.estimated) | Parts(
        hooks={"report": Hook([], [[]])},
        sizes={"n_reported": 0, "tracks_peaks": False, "has_own_times": has_own_times},
        tables={"own_slots": [*memory, *map(dynamics.slots.index, own)]},
    )
    program = jump_program(dynamics, process.method, parts, may_use_lanes=True)
    return ParticleFilter(deterministic=deterministic, process=process, program=program, lags=lags, particles=particles)
