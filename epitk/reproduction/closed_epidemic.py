"""The final size that a model implies, where it describes one closed epidemic."""

from collections.abc import Mapping, Sequence

import numpy as np

from epitk.models.expression import Expr, evaluate_rows, symbols, walk
from epitk.models.model import Model
from epitk.reproduction.naive import susceptibles
from epitk.reproduction.rest import Values

_GOLDEN = 0.618  # steps of this size give shares that are all different


def _part_way(model: Model, state: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Some state within an outbreak, with people moved along each flow in turn, three times over."""
    moved = {name: np.array(column) for name, column in state.items()}
    for k, flow in enumerate([*model.flows.values()] * 3):
        share = 0.05 + 0.1 * (k * _GOLDEN % 1)
        if flow.source and flow.target:
            people = share * moved[flow.source]
            moved[flow.target] = moved[flow.target] + people
            moved[flow.source] = moved[flow.source] - people
        elif flow.target in model.infected:
            moved[flow.target] = moved[flow.target] + share
    return moved


def _is_one_epidemic(
    model: Model,
    exprs: Sequence[Expr],
    new: Sequence[str],
    at: Values,
    state: Mapping[str, np.ndarray],
    slopes: Mapping[str, np.ndarray],
) -> np.ndarray:
    """Where the final-size relation holds: mass action, constant rates, and no way back into S or round it."""
    open_to_it, rows = susceptibles(model), len(next(iter(state.values())))
    switches = [expr for expr in walk(exprs) if expr.op in ("<", "<=", "min", "max", "abs")]
    if not open_to_it or model.events or not model.compartments.keys().isdisjoint(symbols(*switches)):
        return np.zeros(rows, bool)
    moved = _part_way(model, state)
    rates = evaluate_rows(exprs, {**at, **moved}, rows)
    infected = np.column_stack([moved[name] for name in model.infected])
    holds = np.ones(rows, bool)
    for (name, flow), rate, expr in zip(model.flows.items(), rates.T, exprs, strict=True):
        ends = {flow.source, flow.target}
        if ends.isdisjoint([*model.infected, *open_to_it]):
            continue
        linear = (slopes[name] * infected).sum(axis=1) if name in slopes else np.zeros(rows)
        if name in new and flow.source:
            linear *= np.divide(moved[flow.source], state[flow.source], np.zeros(rows), where=state[flow.source] > 0)
        elif name in new or not ends.isdisjoint(open_to_it):
            linear = np.zeros(rows)
        is_constant = {"t", "#segment", *model.inputs}.isdisjoint(symbols(expr))
        holds &= np.isclose(rate, linear, rtol=1e-9, atol=0) & is_constant
    return holds


def _attack_rates(A: np.ndarray) -> np.ndarray:
    """By row and group, the z that solves z = 1 - exp(-A z). By Newton's method from 1."""
    z = np.ones(A.shape[:2])
    for _ in range(60):
        exposure = (A @ z[..., None])[..., 0]
        jacobian = np.eye(A.shape[1]) * (1 + 1e-14) - np.exp(-exposure)[..., None] * A
        step = np.linalg.solve(jacobian, (z + np.expm1(-exposure))[..., None])[..., 0]
        z -= step
        if np.abs(step).max() < 1e-14:
            break
    return z


def final_size_of(
    model: Model,
    exprs: Sequence[Expr],
    new: Sequence[str],
    at: Values,
    state: Mapping[str, np.ndarray],
    slopes: Mapping[str, np.ndarray],
    stays: np.ndarray,
    R0: np.ndarray,
) -> np.ndarray:
    """The share of the susceptible who are infected in the end; NaN where the model is not one closed epidemic."""
    holds = _is_one_epidemic(model, exprs, new, at, state, slopes) & np.isfinite(R0)
    result, grows = np.where(holds, 0.0, np.nan), holds & (R0 > 1)
    if not grows.any():
        return result
    groups: Sequence[str] = susceptibles(model)
    sizes = np.column_stack([state[name] for name in groups])[grows]
    force = np.zeros((len(sizes), len(groups), len(model.infected)))  # on one susceptible
    entry = np.zeros_like(force)
    for name in new:
        flow = model.flows[name]
        if name in slopes and flow.source:
            group, first_stage = groups.index(flow.source), model.infected.index(str(flow.target))
            force[:, group] += slopes[name][grows]
            entry[:, group, first_stage] += slopes[name][grows].sum(axis=1)
    # A group that splits between several kinds of case does so in fixed shares.
    entry = np.nan_to_num(entry / entry.sum(axis=2, keepdims=True)) * sizes[..., None]
    A = np.nan_to_num(force / sizes[..., None]) @ stays[grows] @ entry.transpose(0, 2, 1)
    z = _attack_rates(A)
    shares_hold = _has_fixed_shares(model, new, slopes)[grows]
    result[grows] = np.where(shares_hold, (z * sizes).sum(axis=1) / sizes.sum(axis=1), np.nan)
    return result


def _has_fixed_shares(model: Model, new: Sequence[str], slopes: Mapping[str, np.ndarray]) -> np.ndarray:
    """False where two strains compete for the same people, whose split then depends on the seeding."""
    first: dict[str | None, np.ndarray] = {}
    fixed = np.array(True)
    for name in (name for name in new if name in slopes):
        shape = slopes[name] / slopes[name].sum(axis=1, keepdims=True)
        other = first.setdefault(model.flows[name].source, shape)
        fixed = fixed & (np.isclose(shape, other) | np.isnan(shape) | np.isnan(other)).all(axis=1)
    return fixed
