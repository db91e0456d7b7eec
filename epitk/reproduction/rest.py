"""Where a model goes when nobody is infected: births, deaths, vaccination and waning, left to themselves."""

from collections.abc import Mapping, Sequence

import numpy as np

from epitk.models.calculus import partials
from epitk.models.expression import ZERO, Expr, evaluate_rows, substitute, symbols
from epitk.models.model import Model
from epitk.reproduction.naive import populations
from epitk.tables.frame import Frame, varies
from epitk.tables.groups import group_index

Values = Mapping[str, np.ndarray | float]

_STEPS = 150
# Of a population, in one step. A step that is longer could land on a rest that is not stable.
_LARGEST_MOVE = 0.3


class Uninfected:
    """The flows that touch no infected compartment. Counters and the dead, which no rate reads, are left out."""

    def __init__(self, model: Model, rates: Sequence[Expr]) -> None:
        infected, read = set(model.infected), set(symbols(*rates))
        cleared = zip(model.flows.values(), substitute(rates, dict.fromkeys(infected, ZERO)), strict=True)
        flows = [(f, rate) for f, rate in cleared if infected.isdisjoint((f.source, f.target)) and rate is not ZERO]
        touched = {end for flow, _ in flows for end in (flow.source, flow.target)}
        self.names = [name for name in model.compartments if name in touched and name in read]
        self.rates = [rate for _, rate in flows]
        self.effects = np.array(
            [[(flow.target == name) - (flow.source == name) for name in self.names] for flow, _ in flows], float
        )
        slopes = partials(self.rates, self.names)
        self.slopes = [(k, self.names.index(name), e) for k, found in enumerate(slopes) for name, e in found.items()]
        number = populations(model)
        population = [number[name] for name in self.names]
        self.together = np.equal.outer(population, population).astype(float)  # x @ this is each one's population

    def _rates(self, at: Values, x: np.ndarray) -> np.ndarray:
        return evaluate_rows(self.rates, {**at, **dict(zip(self.names, x.T, strict=True))}, len(x))

    def _jacobian(self, at: Values, x: np.ndarray) -> np.ndarray:
        jacobian = np.zeros((len(x), len(self.names), len(self.names)))
        if self.slopes:
            here = {**at, **dict(zip(self.names, x.T, strict=True))}
            values = evaluate_rows([expr for *_, expr in self.slopes], here, len(x))
            for (flow, j, _), value in zip(self.slopes, values.T, strict=True):
                jacobian[:, :, j] += np.outer(value, self.effects[flow])
        return np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)

    def _is_moving(self, rates: np.ndarray, x: np.ndarray) -> np.ndarray:
        net, gross = rates @ self.effects, np.abs(rates) @ np.abs(self.effects)
        is_drained = (x < 1e-15 * (x @ self.together)) & (net <= 0)
        return ((np.abs(net) > 1e-11 * gross) & ~is_drained).any(axis=1)

    def _advance(self, at: Values, x: np.ndarray, step: np.ndarray, sizes: np.ndarray) -> None:
        """Implicit Euler steps that lengthen as the flows settle, until they are Newton's. Changes `x` and `step`."""
        for _ in range(_STEPS):
            rates = self._rates(at, x)
            if not (moving := self._is_moving(rates, x)).any():
                return
            jacobian = self._jacobian(at, x)[moving]
            # The slight excess keeps the matrix regular where a total is conserved.
            diagonal = 1 / step[moving] + 1e-13 * np.abs(jacobian).max(axis=(1, 2))
            matrix = np.eye(len(self.names)) * diagonal[:, None, None] - jacobian
            move = np.zeros_like(x)
            move[moving] = np.linalg.solve(matrix, (rates[moving] @ self.effects)[..., None])[..., 0]
            size = np.where((now := x @ self.together) > 0, now, sizes)
            is_safe = ((x + move >= -1e-14 * size) & (np.abs(move) <= _LARGEST_MOVE * size)).all(axis=1)
            x[is_safe] = np.maximum(x + move, 0)[is_safe]
            step[moving] *= np.where(is_safe, 2.1, 0.4)[moving]

    def late_states(self, at: Values, rows: int) -> list[dict[str, np.ndarray]]:
        """The state after a long time, and after a longer one unless it is at rest by then. None if nothing moves.

        A population that grows or dwindles for ever has no rest, but its shares may settle.
        """
        if not self.names:
            return []
        # In a sweep or a posterior, most rows differ only in what concerns the infection.
        read = list(dict.fromkeys([*self.names, *symbols(*self.rates)]))
        given = Frame({name: np.broadcast_to(at[name], rows).astype(float) for name in read})
        alike, firsts = group_index(given, [name for name in read if varies(given[name])])
        at = {name: np.asarray(given[name])[firsts] for name in read}
        x = np.column_stack([at[name] for name in self.names])
        with np.errstate(all="ignore"):
            if not self._is_moving(self._rates(at, x), x).any():
                return []
            fastest = np.abs(self._jacobian(at, x)).max(axis=(1, 2))
            step = 0.1 / np.where(fastest > 0, fastest, 1)
            sizes = np.maximum(x.sum(axis=1, keepdims=True), 1)  # for a population that is still empty
            states = []
            for _ in range(2):
                self._advance(at, x, step, sizes)
                states.append(dict(zip(self.names, x[alike].T, strict=True)))
                if not self._is_moving(self._rates(at, x), x).any():
                    break
        return states
