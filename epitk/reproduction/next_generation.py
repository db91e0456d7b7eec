"""R0 as the spectral radius of the next-generation matrix F V^-1 (van den Driessche and Watmough 2002).

F is the Jacobian of the new infections in the infected compartments, and V that of their other flows,
both at the disease-free state. The growth rate is the largest real part of an eigenvalue of F - V.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from epitk.engine.dynamics import Dynamics
from epitk.models.calculus import partials
from epitk.models.expression import evaluate, evaluate_rows, symbols, walk
from epitk.models.model import Model
from epitk.reproduction.disease_free import disease_free_state, infections, review_state, susceptibles

Values = Mapping[str, np.ndarray | float]


def _largest(matrices: np.ndarray, size: np.ufunc) -> np.ndarray:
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


class NextGeneration:
    def __init__(self, model: Model) -> None:
        self.model, self.dynamics = model, Dynamics(model)
        self.new, self.healthy = infections(model), disease_free_state(model)
        self.slopes = dict(zip(model.flows, partials(self.dynamics.rates, model.infected), strict=True))

    def _slopes(self, values: Values, rows: int) -> dict[str, np.ndarray]:
        """For each flow that matters, its rate's derivative in each infected compartment, as they fall to zero.

        At zero itself a guard such as where(I > 0, ...) would hide it. NaN where it has no limit, as for I^0.97.
        """
        near, nearer = (
            self._slopes_at({**values, **dict.fromkeys(self.model.infected, few)}, rows) for few in (1e-60, 1e-120)
        )
        with np.errstate(all="ignore"):
            limits = {
                name: np.where(np.abs(s) > np.abs(near[name]) * (1 + 1e-6), np.nan, s) for name, s in nearer.items()
            }
            return {name: np.where(np.abs(s) < np.abs(near[name]) * (1 - 1e-6), 0.0, s) for name, s in limits.items()}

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
        return {**values, **self.dynamics.constants, **state, "t": t, "#segment": t}

    def effective(self, values: Values, state: Mapping[str, np.ndarray], t: np.ndarray) -> np.ndarray:
        """The cases that one case causes in this state, were it to stay as it is.

        Each flow's slope without infection is scaled to give its actual rate, so that a rate that is not
        linear in the infected (saturation, or I in the denominator) counts per case and not at the margin.
        """
        at, rows = self._at(values, state, t), len(t)
        cleared = {**at, **dict.fromkeys(self.model.infected, 0.0)}
        slopes = self._slopes(cleared, rows)
        added = evaluate_rows(self.dynamics.rates, at, rows) - evaluate_rows(self.dynamics.rates, cleared, rows)
        people = np.column_stack([state[name] for name in self.model.infected])
        with np.errstate(all="ignore"):
            for name, actual in zip(self.model.flows, added.T, strict=True):
                if name in slopes:
                    linear = (slopes[name] * people).sum(axis=1)
                    slopes[name] *= np.where(linear > 1e-9, actual / linear, 1.0)[:, None]
        F, V = self._matrices(slopes, rows)
        return _largest(F @ _stays(V), np.abs)

    def numbers(self, values: Values, t: float, rows: int) -> dict[str, np.ndarray]:
        state = dict(zip(self.healthy, evaluate_rows(list(self.healthy.values()), values, rows).T, strict=True))
        at = self._at(values, state, t)
        slopes = self._slopes(at, rows)
        review_state(self.model, self.dynamics.rates, at, rows)
        F, V = self._matrices(slopes, rows)
        stays = _stays(V)
        R0, growth = _largest(F @ stays, np.abs), _largest(F - V, np.positive)
        with np.errstate(all="ignore"):
            return {
                "R0": R0,
                "herd_immunity": np.maximum(0, 1 - 1 / R0),
                "growth_rate": growth,
                "doubling_time": np.where(growth > 0, math.log(2) / growth, np.nan),
                "final_size": np.where(np.isnan(R0), np.nan, self._final_size(at, state, slopes, stays, R0)),
            }

    def _is_one_epidemic(
        self, at: Values, state: Mapping[str, np.ndarray], slopes: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """Where the final-size relation holds: mass action, constant rates, and no way back into S or round it."""
        model, open_to_it, rows = self.model, susceptibles(self.model), len(next(iter(state.values())))
        # A state part-way through an outbreak, with people moved along each flow in turn.
        moved = {name: np.array(column) for name, column in state.items()}
        for k, flow in enumerate([*model.flows.values()] * 3):
            if flow.target:
                share = (0.05 + 0.1 * (k * 0.618 % 1)) * (moved[flow.source] if flow.source else 1.0)
                if flow.source or flow.target in model.infected:
                    moved[flow.target] = moved[flow.target] + share
                if flow.source:
                    moved[flow.source] = moved[flow.source] - share
        rates = evaluate_rows(self.dynamics.rates, {**at, **moved}, rows)
        infected = np.column_stack([moved[name] for name in model.infected])
        switches = [e for e in walk(self.dynamics.rates) if e.op in ("<", "<=", "min", "max", "abs")]
        holds = np.full(rows, bool(open_to_it) and model.compartments.keys().isdisjoint(symbols(*switches)))
        for (name, flow), rate, expr in zip(model.flows.items(), rates.T, self.dynamics.rates, strict=True):
            ends = {flow.source, flow.target}
            if ends.isdisjoint([*model.infected, *open_to_it]):
                continue
            linear = (slopes[name] * infected).sum(axis=1) if name in slopes else np.zeros(rows)
            if name in self.new and flow.source:
                linear *= np.divide(
                    moved[flow.source], state[flow.source], np.zeros(rows), where=state[flow.source] > 0
                )
            elif name in self.new or not ends.isdisjoint(open_to_it):
                linear = np.zeros(rows)
            holds &= np.isclose(rate, linear, rtol=1e-9, atol=0) & {"t", "#segment", *model.inputs}.isdisjoint(
                symbols(expr)
            )
        return holds

    def _final_size(
        self,
        at: Values,
        state: Mapping[str, np.ndarray],
        slopes: Mapping[str, np.ndarray],
        stays: np.ndarray,
        R0: np.ndarray,
    ) -> np.ndarray:
        """The share of the susceptible who are infected in the end: z = 1 - exp(-A z), by Newton's method from 1."""
        holds = self._is_one_epidemic(at, state, slopes) & np.isfinite(R0)
        result, grows = np.where(holds, 0.0, np.nan), holds & (R0 > 1)
        if not grows.any():
            return result
        groups: Sequence[str] = susceptibles(self.model)
        sizes = np.column_stack([state[name] for name in groups])[grows]
        force = np.zeros((len(sizes), len(groups), len(self.model.infected)))  # on one susceptible
        entry = np.zeros_like(force)
        for name in self.new:
            flow = self.model.flows[name]
            if name in slopes and flow.source:
                force[:, groups.index(flow.source)] += slopes[name][grows]
                entry[:, groups.index(flow.source), self.model.infected.index(str(flow.target))] += slopes[name][
                    grows
                ].sum(axis=1)
        # A group that splits between several kinds of case does so in fixed shares.
        entry = np.nan_to_num(entry / entry.sum(axis=2, keepdims=True)) * sizes[..., None]
        A = np.nan_to_num(force / sizes[..., None]) @ stays[grows] @ entry.transpose(0, 2, 1)
        z = np.ones(sizes.shape)
        for _ in range(60):
            exposure = (A @ z[..., None])[..., 0]
            jacobian = np.eye(len(groups)) * (1 + 1e-14) - np.exp(-exposure)[..., None] * A
            z -= (step := np.linalg.solve(jacobian, (z + np.expm1(-exposure))[..., None])[..., 0])
            if np.abs(step).max() < 1e-14:
                break
        shares_hold = self._has_fixed_shares(slopes)[grows]
        result[grows] = np.where(shares_hold, (z * sizes).sum(axis=1) / sizes.sum(axis=1), np.nan)
        return result

    def _has_fixed_shares(self, slopes: Mapping[str, np.ndarray]) -> np.ndarray:
        """False where two strains compete for the same people, whose split then depends on the seeding."""
        first: dict[str | None, np.ndarray] = {}
        fixed = np.array(True)
        for name in (name for name in self.new if name in slopes):
            shape = slopes[name] / slopes[name].sum(axis=1, keepdims=True)
            other = first.setdefault(self.model.flows[name].source, shape)
            fixed = fixed & (np.isclose(shape, other) | np.isnan(shape) | np.isnan(other)).all(axis=1)
        return fixed
