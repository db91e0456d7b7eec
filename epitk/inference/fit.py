"""The best-fitting parameters of each group: the library's side of `epi-fit`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epitk.engine.compute import Compute
from epitk.engine.kernel_ir import build_ahead
from epitk.engine.streams import settle_seed
from epitk.errors import EpitkError, UsageError, choose, log, positive, report_progress, suggest
from epitk.inference.density import scan
from epitk.inference.optimise.assessment import Optimum
from epitk.inference.optimise.bfgs import bfgs
from epitk.inference.optimise.catalog import OPTIMIZERS
from epitk.inference.optimise.search import FitTask, Search, find_optimum, score_candidates
from epitk.inference.posterior import LIKELIHOOD, POSTERIOR_MODE, Weights, log_posterior
from epitk.inference.setup.groups import Fits, load_subject
from epitk.inference.setup.options import FitOptions
from epitk.inference.sharing.joint import JointTarget
from epitk.inference.stochastic.catalog import EMITS, FILTER_METHODS
from epitk.inference.stochastic.options import STARTS, Filtering
from epitk.inference.target import Member
from epitk.models.amend import Texts
from epitk.models.file import ModelLike
from epitk.models.model import Model
from epitk.models.values import SettingsLike, parse_settings
from epitk.simulate.jumps.options import JumpProcess
from epitk.simulate.ode.options import METHODS, Integration
from epitk.tables.frame import Column, Frame, concat
from epitk.tables.groups import split_names
from epitk.tables.read import TableLike, read_frame
from epitk.tables.results import table_function
from epitk.tables.times import TimeLike

_CANDIDATES_AT_ONCE = 2000


def _quality(loglik: np.ndarray, rmse: np.ndarray, parameters: float, is_least_squares: bool) -> dict[str, Column]:
    estimated = parameters + 1 if is_least_squares else parameters  # that also estimates the variance of the errors
    return {"loglik": loglik, "aic": 2 * estimated - 2 * loglik, "rmse": rmse}


def _row(fits: Fits, member: Member, best: Optimum, quality: Mapping[str, Column]) -> Frame:
    columns: dict[str, Column] = {**fits.parameter_columns(member, best.values[None])}
    columns |= member.target.carried_columns(1)
    columns |= fits.interval_columns(member, best.errors, best.ends)
    return member.group.labelled(Frame({**columns, **quality, "converged": np.array([best.converged])}))


def _rows(fits: Fits, index: int, best: Optimum, is_least_squares: bool) -> Iterator[Frame]:
    """Groups that share a parameter each count their part of it, so that `aic` adds up as `loglik` does."""
    whole, members = fits.targets[index], fits.members(index)
    if not isinstance(whole, JointTarget):
        quality = _quality(np.array([best.loglik]), np.array([best.rmse]), len(whole.space), is_least_squares)
        yield _row(fits, members[0], best, quality)
        return
    users = np.bincount(np.concatenate([member.places for member in members]))
    for member in members:
        # Under a hierarchical prior a parameter is only partly free, so there is nothing to count.
        parameters = np.nan if whole.pooled else (1 / users[member.places]).sum()
        loglik, rmse = score_candidates((member.target, best.position[None, member.places]))
        yield _row(fits, member, best, _quality(loglik, rmse, parameters, is_least_squares))


def _optima(
    fits: Fits, indices: list[int], search: Search, compute: Compute, is_least_squares: bool
) -> Iterator[Frame]:
    tasks = (FitTask(search, fits.targets[index], fits.groups[index].label) for index in indices)
    rows: list[Frame] = []
    for done, (index, best) in enumerate(zip(indices, compute.map(find_optimum, tasks), strict=True), start=1):
        report_progress("groups", done, len(indices))
        if isinstance(best, EpitkError):
            fits.failures.add(fits.groups[index], best)
            continue
        for doubt in best.doubts:
            log.warning("%s%s", fits.groups[index].prefix, doubt)
        rows += _rows(fits, index, best, is_least_squares)
    if rows:
        yield concat(rows)


def _scores(fits: Fits, indices: list[int], table: Frame, compute: Compute, is_least_squares: bool) -> Iterator[Frame]:
    chunks = [slice(first, first + _CANDIDATES_AT_ONCE) for first in range(0, len(table), _CANDIDATES_AT_ONCE)]
    for index in indices:
        target = fits.targets[index]
        values = fits.candidate_values(table, target.space)
        units = ((target, target.space.unconstrained(values[chunk])) for chunk in chunks)
        for chunk, result in zip(chunks, compute.map(score_candidates, units), strict=True):
            if isinstance(result, EpitkError):
                raise result
            part = table.take(chunk)
            quality = _quality(*result, len(fits.names), is_least_squares)
            yield fits.groups[index].labelled(part.assign(target.carried_columns(len(part)) | quality))


def _refuse(given: Mapping[str, object], reason: str) -> None:
    for option, value in given.items():
        if value:
            raise UsageError(f"{option} {reason}")


def _estimated_with_candidates(
    model: Model, table: Frame, estimate: list[str], settings: SettingsLike, has_priors: bool
) -> list[str]:
    """A column that is named like a free parameter counts as an `--estimate`."""
    taken = {*estimate, *parse_settings(settings)}
    names = [*estimate, *(name for name in table if name in model.parameters and name not in taken)]
    if not names and not has_priors:
        hint = next(filter(None, (suggest(name, model.settable) for name in table)), "")
        raise UsageError(f"--candidates has no column named like a parameter that is free{hint}")
    return names


def _own_groups(fits: Fits, compute: Compute, weights: Weights) -> list[int]:
    """Those of this shard that the differential equations can be fitted to. The others are reported."""
    is_hierarchical = any(isinstance(target, JointTarget) and target.pooled for target in fits.targets.values())
    if is_hierarchical and not weights.prior:
        raise UsageError(
            "a hierarchical model is held together by its prior; pass --objective posterior, or use epi-mcmc"
        )
    part = compute.part(len(fits.groups), "groups")
    fits.report_unusable(part)
    return [index for index in part if index in fits.targets]


@table_function
def fit(
    model: ModelLike,
    data: TableLike,
    *,
    match: Texts = (),
    estimate: str | Sequence[str] = (),
    set: SettingsLike = None,
    observe: Texts = (),
    prior: Texts = (),
    change: Texts = (),
    walk: str | Sequence[str] = (),
    inputs: TableLike = None,
    start: TimeLike | None = None,
    restart: bool | None = None,
    by: str | Sequence[str] = (),
    share: str | Sequence[str] = (),
    objective: str = "likelihood",
    optimizer: str = "bfgs",
    starts: int | None = None,
    init: SettingsLike = None,
    candidates: TableLike = None,
    level: float = 0.95,
    intervals: bool = True,
    method: str = "auto",
    dt: float | None = None,
    rtol: float = Integration.rtol,
    atol: float = Integration.atol,
    particles: int | None = None,
    replicates: int | None = None,
    iterations: int | None = None,
    emit: str = "fit",
    long: bool = False,
    reuse: TableLike | Sequence[TableLike] = (),
    seed: int | None = None,
    jobs: int | None = None,
    shard: str | None = None,
    cluster: str | None = None,
) -> Iterator[Frame]:
    """Fit a model to each group of `data`: by least squares with `match`, else by likelihood or posterior mode.

    With `method` binomial or direct it is the stochastic model, by particle filters and iterated filtering. If
    nothing is estimated, that gives its likelihood at the values as they are.

    Returns
    -------
    pyarrow.Table
        A row for each group. In the example:

        - `location`: the group columns of the data
        - `beta`, `gamma`: the estimates
        - `N`, `start`, `reference_date`: what a simulator needs to go on from the fit
        - `beta_se`, `beta_lo`, `beta_hi`, `gamma_se`, `gamma_lo`, `gamma_hi`: each estimate's standard error and
          profile-likelihood interval
        - `loglik`, `aic`, `rmse`: how well the model fits
        - `converged`: whether the search ended on a peak

        With `candidates` there is a row for each, without standard errors, intervals or `converged`.

        A stochastic fit has `loglik_se`, `starts` and `starts_agreeing`, and no `rmse`.

    Examples
    --------
    >>> import epitk
    >>> flu = epitk.fetch("boarding-school-flu")
    >>> result = epitk.fit(
    ...     "sir", flu, match={"in_bed": "I"}, estimate=["beta", "gamma"], set={"N": 763}, start="1978-01-21", seed=1
    ... )
    >>> round(result["beta"][0].as_py(), 2), round(result["gamma"][0].as_py(), 2)
    (1.67, 0.44)
    """
    compute = Compute.of(jobs, shard, cluster)
    subject = load_subject(model)
    estimate = split_names(estimate)
    choose("--objective", objective, ("likelihood", "posterior"))
    choose("--optimizer", optimizer, OPTIMIZERS)
    if not 0 < level < 1:
        raise UsageError("--level lies between 0 and 1")
    is_stochastic = choose("--method", method, (*METHODS, *FILTER_METHODS)) in FILTER_METHODS
    of_filters = {"particles": particles, "replicates": replicates, "iterations": iterations}
    counts = {name: count for name, count in of_filters.items() if count is not None}
    reused = list(reuse) if isinstance(reuse, list | tuple) else [reuse]
    if is_stochastic:
        of_solver = {"--match": match, "--share": share, "--optimizer": optimizer != "bfgs"}
        _refuse(of_solver | {"a random walk": walk or subject.walks}, "does not go with --method binomial or direct")
    else:
        given = {f"--{name}": True for name in counts} | {"--emit": emit != "fit", "--reuse": bool(reused)}
        _refuse(given, "goes with --method binomial or direct")
    if long and not (emit == "states" and subject.strata):
        raise UsageError("--long goes with --emit states, for a model with [strata]")
    if (walk or subject.walks) and objective != "posterior":
        raise UsageError("a random walk is held together by its prior; pass --objective posterior, or use epi-mcmc")
    for option, value in {"--candidates": candidates, "--shard": shard}.items():
        if share and value is not None:
            raise UsageError(f"--share makes one fit of all groups, so it does not go with {option}")
    if prior and objective == "likelihood":
        log.info("maximising the likelihood, so the priors only give bounds; --objective posterior uses them")
    table = None if candidates is None else read_frame(candidates).adopt(subject.settable)
    if table is not None:
        estimate = _estimated_with_candidates(subject, table, estimate, set, has_priors=bool(prior or subject.priors))
    options = FitOptions(
        data=data,
        set=set,
        change=change,
        observe=observe,
        match=match,
        prior=prior,
        estimate=estimate,
        walk=walk,
        inputs=inputs,
        start=start,
        restart=restart,
        by=by,
        share=share,
        integration=Integration(rtol=rtol) if is_stochastic else Integration(method, dt=dt, rtol=rtol, atol=atol),
        wants_gradient=table is None and not is_stochastic,
        is_stochastic=is_stochastic,
        may_be_given=is_stochastic and table is None,
    )
    fits = Fits(subject, options)
    weights = POSTERIOR_MODE if objective == "posterior" else LIKELIHOOD
    if is_stochastic:
        from epitk.inference.stochastic.fit import FilterJob, fit_by_filters

        filtering = Filtering(
            process=JumpProcess(method, dt=dt),
            weights=weights,
            seed=settle_seed(seed, shard is not None),
            starts=STARTS if starts is None else starts,
            init=fits.chosen(init),
            level=level,
            long=long,
            **counts,
        )
        job = FilterJob(
            fits=fits,
            filtering=filtering,
            compute=compute,
            emit=choose("--emit", emit, EMITS),
            intervals=intervals,
            candidates=table,
            reuse=list(map(read_frame, reused)),
        )
        yield from fit_by_filters(job)
        return
    indices = _own_groups(fits, compute, weights)
    stamp = {"model": fits.digest, **compute.stamp}
    if indices:
        build_ahead(log_posterior, scan, bfgs)
        if table is None:
            seed = settle_seed(seed, shard is not None)
            stamp["seed"] = str(seed)
            fits.tell_of_switches("the search is by Nelder and Mead's simplex, and there are no standard errors")
            search = Search(
                weights=weights,
                optimizer=optimizer,
                starts=None if starts is None else int(positive("--starts", starts)),
                init=fits.chosen(init),
                level=level,
                intervals=intervals,
                seed=seed,
            )
            frames = _optima(fits, indices, search, compute, is_least_squares=bool(match))
        else:
            frames = _scores(fits, indices, table, compute, is_least_squares=bool(match))
        yield from (replace(frame, provenance=stamp) for frame in frames)
    fits.failures.finish()
