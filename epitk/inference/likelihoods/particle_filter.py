"""The likelihood of one group's data under the stochastic form of a compartment model, by a particle filter."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epitk.engine import native
from epitk.engine.dynamics import Dynamics
from epitk.engine.kernel import Callback
from epitk.engine.lane_math import for_lanes
from epitk.engine.program import Hook, Parts, Program
from epitk.errors import UsageError, choose
from epitk.inference.density import FAILED_ROW, FAILURE_CAUSE
from epitk.inference.likelihoods.interface import Evaluation, Likelihood, Slopes
from epitk.inference.likelihoods.observations import Series, observation_parts
from epitk.inference.likelihoods.ode import OdeLikelihood
from epitk.inference.likelihoods.particle_filter_kernel import FilterRun, Record, filter_log_likelihood
from epitk.inference.likelihoods.particles import COLLAPSED, NEGATIVE_START, SIMULATION_FAILED, new_particles
from epitk.inference.likelihoods.swarm import NO_SWARM, Swarm
from epitk.inference.parameters import Shape, free_name, transformed
from epitk.inference.stochastic.catalog import FILTER_METHODS
from epitk.models.expression import symbol
from epitk.models.model import Model
from epitk.simulate.jumps.options import JumpProcess
from epitk.simulate.jumps.program import jump_program
from epitk.simulate.lags.looks import plan_looks
from epitk.simulate.lags.program import Lags

_MOST_CELLS = 250_000_000
_MOST_EVENTS = 5_000_000  # of one particle between two rows


def filter_process(method: str | None, dt: float | None) -> JumpProcess:
    """How the particles move. A step alone means the binomial chain."""
    return JumpProcess(choose("--method", method or ("binomial" if dt else "direct"), FILTER_METHODS), dt=dt)


def more_particles(particles: int) -> str:
    """Advice with both numbers, for the user may not have chosen the first."""
    return f"try --particles {4 * particles} in place of {particles}"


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

    def new_run(self, rng: np.ndarray, swarm: Swarm = NO_SWARM, watch: Callable[[], float] = lambda: 0.0) -> FilterRun:
        """With buffers of its own, for one thread. `watch` becomes the `watcher` of its record."""
        deterministic, sizes = self.deterministic, self.program.sizes
        # Two rows, before and after a move, each of about twice the state and the swarm's values.
        cells_a_particle = 4 * (sizes["n_states"] + sizes["n_swarming"]) + sizes["n_shown"]
        if self.particles * cells_a_particle > _MOST_CELLS:
            raise UsageError(f"{self.particles:,} particles would hold over {_MOST_CELLS:,} numbers; use fewer")
        series, given = self._in_own_slots()
        step = deterministic.grid_step(unit=self.process.fixed_step)
        looks, histories = plan_looks(self.lags, series.times, step, runs=self.particles)
        jumps = self.process.jumps(deterministic.fitted.model, deterministic.inputs, series.times[-1])
        record = Record(
            logliks=np.zeros(len(series.times)),
            effective=np.full(len(series.times), np.nan),
            shown=np.zeros((self.particles, sizes["n_shown"])),
            watcher=native.InPython(watch),
        )
        return FilterRun(
            jumps=jumps._replace(max_events=_MOST_EVENTS),
            series=series,
            looks=looks,
            given=given,
            particles=new_particles(self.program, self.particles, histories, rng),
            swarm=swarm,
            record=record,
        )

    def bound(self, run: FilterRun, evaluation: Evaluation) -> Callback:
        return native.Bound(filter_log_likelihood, self.program, run, evaluation)

    def bind(self, evaluation: Evaluation, rng: np.ndarray | None) -> Callback:
        assert rng is not None
        return self.bound(self.new_run(rng), evaluation)

    @property
    def data_in_each_row(self) -> np.ndarray:
        return np.isfinite(self.deterministic.data).sum(axis=1)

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
        return self.why_failed(int(evaluation.notes[FAILED_ROW]), int(evaluation.notes[FAILURE_CAUSE]))

    def why_failed(self, row: int, cause: int) -> str:
        when = self.deterministic.show(row)
        if cause == NEGATIVE_START:
            return "an initial value is negative"
        if cause == SIMULATION_FAILED:
            too_many = f", or a particle had over {_MOST_EVENTS:,} events" if self.process.moves_singly else ""
            return (
                f"the simulation failed before {when}: a rate or an event was impossible, or the population "
                f"exploded{too_many}; epi-gillespie tells which"
            )
        return (
            f"the filter collapsed at {when}: no particle could give that row; "
            f"{more_particles(self.particles)}, or allow more noise in the observations"
        )

    def is_chance(self, cause: int) -> bool:
        return cause == COLLAPSED

    def doubts(self, values: Mapping[str, float]) -> list[str]:
        step = self.process.fixed_step
        of_the_step = self.deterministic.long_step(values, self.process.method, step) if step else []
        return [*of_the_step, *self.deterministic.event_doubts(values)]


def _uses_for_times(model: Model) -> set[str]:
    times = [time for event in model.events.values() for time in event.triggers]
    return model.uses([*times, *(time for change in model.changes for time in (change.start, change.end))])


def _swarm_hook(swarming: Sequence[Shape]) -> Hook:
    names = [shape.name for shape in swarming]
    bounds = [f"#{side} {name}" for side in ("low", "high") for name in names]
    return Hook(
        for_lanes([transformed(*shape) for shape in swarming]), [list(map(free_name, names)), bounds], prepared=False
    )


def particle_filter(
    deterministic: OdeLikelihood,
    process: JumpProcess,
    particles: int,
    swarming: Sequence[Shape] = (),
    shown: Sequence[str] = (),
) -> ParticleFilter:
    """Each particle has its own values of the parameters `swarming`. A watcher is `shown` these names' values."""
    fitted = deterministic.fitted
    model = fitted.model
    counted = model.uses([*model.observed_exprs(), *map(symbol, shown)])
    dynamics = Dynamics(model, [name for name in model.flows if name in counted])
    lags = Lags(dynamics)
    own = [shape.name for shape in swarming]
    showing = lags.current(list(map(symbol, shown)))
    memory = range(len(dynamics.slots), len(dynamics.slots) + len(dynamics.memory))
    of_observations = observation_parts(lags, fitted.estimated)
    observe = of_observations.hooks["observe"]
    assert isinstance(observe, Hook)
    _, of_a_row = observe.buffers
    data = [*of_a_row, "t"]
    parts = of_observations | Parts(
        hooks={
            "report": Hook([], [[]]),
            "weigh": Hook(for_lanes(observe.outputs), [lags.seen, data]),
            "natural": _swarm_hook(swarming),
            "show": Hook(showing, [lags.seen]),
        },
        sizes={
            "n_reported": 0,
            "tracks_peaks": False,
            "n_data": len(data),
            "n_shown": len(shown),
            "n_swarming": len(own),
            "has_own_rates": bool(own or model.held),
            "has_own_times": bool(dynamics.tests) or not _uses_for_times(model).isdisjoint([*model.held, *own]),
            "has_own_delays": not set(own).isdisjoint(lags.parameters),
            "has_conditions": bool(dynamics.conditions),
        },
        tables={"own_slots": [*memory, *map(dynamics.slots.index, own)]},
    )
    program = jump_program(dynamics, process.method, parts, ["prepare", "weigh", "natural"], private=own)
    return ParticleFilter(deterministic=deterministic, process=process, program=program, lags=lags, particles=particles)
