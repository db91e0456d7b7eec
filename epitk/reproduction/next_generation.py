"""R0 as the spectral radius of the next-generation matrix F V^-1 (van den Driessche and Watmough 2002).

F is the Jacobian of the new infections in the infected compartments, and V that of their other flows,
both at the disease-free state. The growth rate is the largest real part of an eigenvalue of F - V.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from epitk.engine.dynamics import Dynamics
from epitk.engine.inputs import inputs_at
from epitk.engine.timeline import Inputs
from epitk.errors import log
from epitk.models.calculus import partials
from epitk.models.expression import JUMPS, Expr, evaluate, evaluate_rows, symbols, walk
from epitk.models.model import Model
from epitk.reproduction.closed_epidemic import final_size_of
from epitk.reproduction.disease_free import disease_free_state, infections, review_state, with_moves_joined
from epitk.reproduction.hosts import find_vectors, half_immune
from epitk.reproduction.periodic import Cycle, jump_times, sharp_times
from epitk.reproduction.rest import Uninfected, Values

Radius = Callable[[np.ndarray, np.ndarray], np.ndarray]
_FEW, _FEWER = 1e-60, 1e-120  # infected people, between which a slope must have settled


def _largest(matrices: np.ndarray, size: np.ufunc) -> np.ndarray:
    """Of each one's eigenvalues: the modulus with `np.abs`, and the real part with `np.positive`."""
    usable = np.isfinite(matrices).all(axis=(1, 2))
    values = np.full(len(matrices), np.nan)
    values[usable] = size(np.linalg.eigvals(matrices[usable])).real.max(axis=1) if usable.any() else 0
    return values


def _stays(V: np.ndarray) -> np.ndarray:
    """V^-1, the time that one case spends in each state; NaN where some never leave."""
    ends = _largest(-V, np.positive) < -1e-13 * np.abs(V).min(axis=(1, 2), where=V != 0, initial=np.inf)
    inverse = np.full(V.shape, np.nan)
    inverse[ends] = np.linalg.inv(V[ends])
    return inverse


def _radius(F: np.ndarray, V: np.ndarray) -> np.ndarray:
    return _largest(F @ _stays(V), np.abs)


class NextGeneration:
    def __init__(self, model: Model) -> None:
        model.require_one_to_one("the next-generation matrix")
        model = with_moves_joined(model)
        self.model, self.dynamics = model, Dynamics(model)
        self.new, self.healthy = infections(model), disease_free_state(model)
        self.negative_flows: set[str] = set()  # that have been seen with a rate below 0, which leaves no number
        self.slopes = dict(zip(model.flows, partials(self.dynamics.rates, model.infected), strict=True))

    def _slopes(self, values: Values, rows: int) -> dict[str, np.ndarray]:
        """For each flow that matters, its rate's derivative in each infected compartment, as they fall to zero.

        At zero itself a guard such as where(I > 0, ...) would hide it. NaN where it has no limit, as for I^0.97.
        """
        near = self._slopes_at(self._with_few(values, _FEW), rows)
        limits = {}
        with np.errstate(all="ignore"):
            for name, nearer in self._slopes_at(self._with_few(values, _FEWER), rows).items():
                grows = np.abs(nearer) > np.abs(near[name]) * (1 + 1e-6)
                fades = np.abs(nearer) < np.abs(near[name]) * (1 - 1e-6)
                limits[name] = np.select([grows, fades], [np.nan, 0.0], nearer)
        return limits

    def _with_few(self, values: Values, few: float) -> Values:
        return {**values, **dict.fromkeys(self.model.infected, few)}

    def _slopes_at(self, values: Values, rows: int) -> dict[str, np.ndarray]:
        entries = [(name, state, expr) for name, found in self.slopes.items() for state, expr in found.items()]
        slopes: dict[str, np.ndarray] = {}
        for (name, state, _), value in zip(entries, evaluate([entry[2] for entry in entries], values), strict=True):
            if name not in slopes:
                slopes[name] = np.zeros((rows, len(self.model.infected)))
            slopes[name][:, self.model.infected.index(state)] = value
        return slopes

    def _matrices(self, slopes: Mapping[str, np.ndarray], rows: int) -> tuple[np.ndarray, np.ndarray]:
        place = {name: k for k, name in enumerate(self.model.infected)}
        F, V = np.zeros((2, rows, len(place), len(place)))
        for name, slope in slopes.items():
            flow = self.model.flows[name]
            if name in self.new:
                F[:, place[str(flow.target)]] += slope
                continue
            for end, sign in ((flow.source, 1), (flow.target, -1)):
                if end in place:
                    V[:, place[end]] += sign * slope
        return F, V

    def _at(self, values: Values, state: Values, t: np.ndarray | float) -> dict[str, np.ndarray | float]:
        return self.dynamics.known_at(t, {**values, **state})

    def effective(self, values: Values, state: Mapping[str, np.ndarray], t: np.ndarray) -> np.ndarray:
        """The cases that one case causes in this state, were it to stay as it is.

        Each flow's slope without infection is scaled to give its actual rate, so that a rate that is not
        linear in the infected (saturation, or I in the denominator) counts per case and not at the margin.
        """
        at, rows = self._at(values, state, t), len(t)
        cleared = {**at, **dict.fromkeys(self.model.infected, 0.0)}
        slopes = self._slopes(cleared, rows)
        added = evaluate_rows(self.dynamics.rates, at, rows) - evaluate_rows(self.dynamics.rates, cleared, rows)
        is_void = self._has_negative_rate(slopes, rows)
        people = np.column_stack([state[name] for name in self.model.infected])
        with np.errstate(all="ignore"):
            for name, actual in zip(self.model.flows, added.T, strict=True):
                if name in slopes:
                    linear = (slopes[name] * people).sum(axis=1)
                    slopes[name] *= np.where(linear > 1e-9, actual / linear, 1.0)[:, None]
        return np.where(is_void, np.nan, _radius(*self._matrices(slopes, rows)))

    def matrices(self, at: Values, rows: int) -> tuple[np.ndarray, np.ndarray]:
        slopes = self._slopes(at, rows)
        F, V = self._matrices(slopes, rows)
        F[self._has_negative_rate(slopes, rows)] = np.nan
        return F, V

    def _healthy_state(self, values: Values, rows: int) -> dict[str, np.ndarray]:
        return dict(zip(self.healthy, evaluate_rows(list(self.healthy.values()), values, rows).T, strict=True))

    @cached_property
    def uninfected(self) -> Uninfected:
        return Uninfected(self.model, self.dynamics.rates)

    def _herd_immunity(
        self, at: Values, state: Mapping[str, np.ndarray], F: np.ndarray, V: np.ndarray, R0: np.ndarray, radius: Radius
    ) -> np.ndarray:
        """1 - 1/T, where T counts the hosts that one host infects, through any vectors (Roberts and Heesterbeek 2003).

        That holds if immunising a share of the hosts prevents that share of their infections: tried here for a half.
        """
        if (vectors := find_vectors(self.model, F, V)) is None:
            return np.where(R0 <= 1, 0.0, np.nan)
        in_hosts = np.array([name not in vectors for name in self.model.infected])[:, None]
        T = radius(F * in_hosts, V - F * ~in_hosts) if vectors else R0
        halved, are_counted = half_immune(self.model, self.dynamics.rates, state, vectors)
        if len(F) != len(R0):  # they run over a period, and one time will do
            F, V = self.matrices(at, len(R0))
        F_after, V_after = self._matrices(self._slopes_at(self._with_few({**at, **halved}, _FEWER), len(R0)), len(R0))
        # With no place for the immune, a total of the hosts has halved too, and so may have a denominator.
        ratios = [np.where(in_hosts, 0.5, 1.0)]
        if not are_counted:
            ratios.append(np.where(in_hosts, 1.0, 2.0))
        is_as_expected = np.any([np.abs(F_after - F * ratio) <= 1e-6 * F + 1e-50 for ratio in ratios], axis=0)
        holds = is_as_expected.all(axis=(1, 2))
        if are_counted:
            holds &= np.abs(V_after - V).max(axis=(1, 2)) <= 1e-9 * np.abs(V).max(axis=(1, 2))
        return np.where(R0 <= 1, 0.0, np.where(holds, 1 - 1 / T, np.nan))

    def _at_rest(self, at: Values, R0: np.ndarray, number: Callable[[Values], np.ndarray]) -> np.ndarray:
        """R where the uninfected come to rest. NaN if it is still changing after a very long time."""
        late = [number({**at, **state}) for state in self.uninfected.late_states(at, len(R0))] or [R0]
        is_settled = np.isclose(late[0], late[-1], rtol=1e-6, atol=0)
        return np.where(late[-1] < 1e-9 * R0, 0.0, np.where(is_settled, late[-1], np.nan))

    def _has_negative_rate(self, slopes: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        """For each row. A net flow may fall with its target, but none with its source, and no infection at all."""
        found = np.zeros(rows, bool)
        largest = np.max([found, *(np.nan_to_num(np.abs(slope)).max(axis=1) for slope in slopes.values())], axis=0)
        least = -1e-12 * largest  # a share such as 1 - p - q may be rounded to just below 0
        for name, slope in slopes.items():
            source, target = self.model.flows[name].source, self.model.flows[name].target
            if name in self.new and not source:  # it may be a net migration, which the infections outweigh
                entries = (slopes[n] for n in self.new if n in slopes and self.model.flows[n].target == target)
                is_negative = np.maximum(slope, sum(entries)).min(axis=1) < least
            elif name in self.new:
                is_negative = slope.min(axis=1) < least
            elif source in self.model.infected:
                is_negative = slope[:, self.model.infected.index(source)] < least
            else:
                continue
            if is_negative.any():
                self.negative_flows.add(self.model.base_of(name))
            found |= is_negative
        return found

    def numbers(self, values: Values, t: float, rows: int) -> dict[str, np.ndarray]:
        """With the rates held as they are at `t`."""
        state = self._healthy_state(values, rows)
        at = self._at(values, state, t)
        slopes = self._slopes(at, rows)
        review_state(self.model, self.dynamics.rates, at)
        F, V = self._matrices(slopes, rows)
        stays = _stays(V)
        R0 = _largest(F @ stays, np.abs)
        with np.errstate(all="ignore"):
            final = final_size_of(self.model, self.dynamics.rates, self.new, at, state, slopes, stays, R0)
            found = {
                "R0": R0,
                "herd_immunity": self._herd_immunity(at, state, F, V, R0, _radius),
                "growth_rate": _largest(F - V, np.positive),
                "final_size": np.where(np.isnan(R0), np.nan, final),
                "R_equilibrium": self._at_rest(at, R0, lambda there: _radius(*self.matrices(there, rows))),
            }
        is_void = self._has_negative_rate(slopes, rows)
        return {name: np.where(is_void, np.nan, column) for name, column in found.items()}

    def _cycle(self, at: Values, start: float, period: float, inputs: Inputs) -> Cycle:
        def during(times: np.ndarray, shift: float = 0.0) -> Values:
            return {**at, **inputs_at(self.model, inputs, times), "t": times + shift, "#segment": times}

        def along(exprs: Sequence[Expr]) -> Callable[[np.ndarray], np.ndarray]:
            return lambda times: evaluate_rows(exprs, during(times), len(times))

        timed = [expr for expr in walk(self.dynamics.rates) if not {"t", "#segment"}.isdisjoint(symbols(expr))]
        tests = [expr for expr in timed if expr.op in JUMPS]
        waves = [expr for expr in timed if expr.op in ("exp", "^", "/", "sin", "cos", "min", "max", "abs")]
        jumps = [*inputs.times, *(jump_times(along(tests), start, period) if tests else ())]
        jumps += [*sharp_times(along(waves), start, period)] if waves else []
        return Cycle(lambda times, shift: self.matrices(during(times, shift), len(times)), start, period, jumps)

    def periodic_numbers(self, values: Values, start: float, period: float, inputs: Inputs) -> dict[str, np.ndarray]:
        """For one row, with the rates from `start` on repeated for ever."""
        state = self._healthy_state(values, 1)
        at = self._at(values, state, start)
        review_state(self.model, self.dynamics.rates, at)
        cycle = self._cycle(at, start, period, inputs)
        if cycle.mismatch > 1e-6:
            log.warning("the rates nearly repeat after --period %g, but not exactly; is their period another?", period)

        def number(there: Values) -> np.ndarray:
            other = self._cycle(there, start, period, inputs)
            return np.array([other.radius(other.F, other.V)])

        R0 = np.array([cycle.radius(cycle.F, cycle.V)])
        has_rest = not self.varies(self.uninfected.rates)
        if not has_rest:
            log.warning(
                "the uninfected vary over the period too, but R0 holds them at their number at the start, and "
                "R_equilibrium is empty; write their number as a function of t to have it counted"
            )
        with np.errstate(all="ignore"):
            herd = self._herd_immunity(at, state, cycle.F, cycle.V, R0, lambda F, V: np.array([cycle.radius(F, V)]))
        return {
            "R0": R0,
            "herd_immunity": herd,
            "growth_rate": np.array([cycle.growth_rate()]),
            "R_equilibrium": self._at_rest(at, R0, number) if has_rest else np.array([np.nan]),
        }

    def varies(self, rates: Sequence[Expr]) -> bool:
        return not {"t", "#segment", *self.model.inputs}.isdisjoint(symbols(*rates))
