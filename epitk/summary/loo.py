"""How well each model foresees an observation that it was not fitted to: what `epi-summary --loo` writes."""

import itertools
import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epitk.errors import EpitkError, enumerate_names, log
from epitk.summary.diagnostics import effective_size
from epitk.summary.pareto import smoothed
from epitk.tables.frame import Frame, Text, as_text, cell, concat, missing
from epitk.tables.groups import REFERENCES, Group, count_groups, group_columns, split_groups
from epitk.tables.numbers import numbers
from epitk.tables.read import Files, TableLike, read_frame

_PREFIX = "loglik_"
_FEWEST_DRAWS = 100
_EXTENSION = re.compile(r"\.[A-Za-z]\w*(\.(gz|bz2|xz|zst|lz4|zip))?$")


class _Model(NamedTuple):
    """The arrays are by observation."""

    names: list[str]
    left_out: np.ndarray  # its log density, when the others alone are fitted
    fitted: np.ndarray
    shapes: np.ndarray
    limit: float  # of a shape that can be trusted
    ends: dict[str, str]  # the date or time at which the data end, if the draws say
    digest: str  # of the observed values, likewise
    chains: frozenset[float]  # their numbers


def _name(table: TableLike, place: int) -> str:
    path = table.paths[0] if isinstance(table, Files) else table
    if not isinstance(path, str | os.PathLike) or path == "-":
        return f"model {place}"
    return _EXTENSION.sub("", os.path.basename(os.path.normpath(path)))


def _named(models: TableLike) -> dict[str, TableLike]:
    if isinstance(models, Mapping) and not any(str(key).startswith(_PREFIX) for key in models):
        return dict(models)
    tables = models if isinstance(models, list | tuple) else [models]
    names = [_name(table, k + 1) for k, table in enumerate(tables)]
    return {name if names.count(name) == 1 else f"{name} {k + 1}": tables[k] for k, name in enumerate(names)}


def _chains(rows: Frame, values: np.ndarray) -> np.ndarray:
    """By observation, chain and draw. Chains of unequal length are taken as one."""
    if "chain" not in rows or "draw" not in rows:
        return values[:, None]
    if count_groups(rows, ["chain", "draw"]) < len(rows):
        raise EpitkError("a draw comes twice: a shard is repeated, or a column that tells fits apart needs --by")
    lengths = np.unique(chain := numbers(rows, "chain"), return_counts=True)[1]
    count = len(lengths) if np.ptp(lengths) == 0 else 1
    return values[:, np.lexsort((numbers(rows, "draw"), chain))].reshape(len(values), count, -1)


def _left_out(rows: Frame) -> _Model:
    names = sorted(name for name in rows if name.startswith(_PREFIX) and not missing(rows[name]).all())
    if not names:
        raise EpitkError("there is no log-likelihood for each observation; fit with epi-mcmc --pointwise")
    values = np.array([numbers(rows, name) for name in names])
    if len(rows) < _FEWEST_DRAWS or not np.isfinite(values).all():
        raise EpitkError(
            f"it takes {_FEWEST_DRAWS} draws or more, each with a finite log-likelihood of each observation"
        )
    found = []
    for chains in _chains(rows, values):
        logs = chains.ravel()
        weights, shape = smoothed(-logs, effective_size(np.exp(chains - logs.max())) / len(logs))
        found.append((np.logaddexp.reduce(weights + logs), np.logaddexp.reduce(logs) - math.log(len(logs)), shape))
    left_out, fitted, shapes = np.array(found).T
    ends = {name: cell(rows[name], 0) for name in REFERENCES if name in rows and not missing(rows[name]).any()}
    digests = set(as_text(rows["data_digest"]).tolist()) if "data_digest" in rows else {""}
    if len(digests) > 1:
        raise EpitkError("its draws are of different data; a column that tells fits apart needs --by")
    return _Model(
        names=names,
        left_out=left_out,
        fitted=fitted,
        shapes=shapes,
        limit=min(1 - 1 / math.log10(len(rows)), 0.7),
        ends=ends,
        digest=digests.pop(),
        chains=frozenset(numbers(rows, "chain").tolist() if "chain" in rows else ()),
    )


def _error(values: np.ndarray) -> np.ndarray:
    """Of each row's sum."""
    return np.sqrt(values.shape[1] * values.var(axis=1))


def _check_rivals(models: Mapping[str, _Model], prefix: str) -> None:
    for (first, one), (second, other) in itertools.combinations(models.items(), 2):
        both = f"{prefix}{first} and {second}"
        if odd := sorted(set(one.names) ^ set(other.names)):
            raise EpitkError(f"{both} are of different observations: {enumerate_names(odd, 3)}")
        for key, end in one.ends.items():
            if (other_end := other.ends.get(key, end)) != end:
                raise EpitkError(f"{both} are of different data, which end at {end} and at {other_end}")
        if one.digest and other.digest and one.digest != other.digest:
            raise EpitkError(f"{both} are of different data: the same rows have other values")
        if one.chains and other.chains and one.chains.isdisjoint(other.chains):
            raise EpitkError(
                f"{both} share no chain number, and so seem to be shards of one fit; "
                "give a model's shards as one folder, or as a glob in quotes"
            )


def _compared(models: Mapping[str, _Model], prefix: str) -> Frame:
    _check_rivals(models, prefix)
    for name, model in models.items():
        if (is_high := model.shapes > model.limit).any():
            worst = enumerate_names([own.removeprefix(_PREFIX) for own in np.array(model.names)[is_high]], 3)
            log.warning(
                "%s%s: do not trust its elpd_loo: Pareto's k is above %.2g for %s, on which the fit leans too much",
                *(prefix, name, model.limit, worst),
            )
    terms = np.array([model.left_out for model in models.values()])
    sums, gaps = terms.sum(axis=1), terms - terms[terms.sum(axis=1).argmax()]
    columns = {
        "model_id": Text.of(models),
        "n": np.full(len(terms), terms.shape[1]),
        "elpd_loo": sums,
        "elpd_loo_se": _error(terms),
        "elpd_diff": gaps.sum(axis=1),
        "elpd_diff_se": _error(gaps),
        "p_loo": np.array([model.fitted.sum() for model in models.values()]) - sums,
        "pareto_k_max": np.array([model.shapes.max() for model in models.values()]),
        "pareto_k_high": np.array([(model.shapes > model.limit).sum() for model in models.values()]),
    }
    return Frame(columns).take(np.argsort(-sums, kind="stable"))


def loo_table(tables: TableLike, by: str | Sequence[str]) -> Frame:
    """Within each group, the best model first."""
    groups: dict[str, tuple[Group, dict[str, _Model]]] = {}
    for name, table in (named := _named(tables)).items():
        frame = read_frame(table)
        for group in split_groups(frame, group_columns(frame, by)):
            try:
                groups.setdefault(group.label, (group, {}))[1][name] = _left_out(group.rows)
            except EpitkError as error:
                raise EpitkError(f"{group.prefix}{name}: {error}") from None
    if short := [label or "the whole" for label, (_, models) in groups.items() if len(models) < len(named)]:
        log.warning("not every model was fitted to %s", enumerate_names(short))
    return concat(group.labelled(_compared(models, group.prefix)) for group, models in groups.values())
