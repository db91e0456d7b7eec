"""Posterior draws for each group: the library's side of `epi-mcmc`."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

from epitk.engine.compute import Compute
from epitk.engine.streams import settle_seed
from epitk.errors import UsageError, positive
from epitk.inference.likelihoods.particle_filter import filter_process
from epitk.inference.sample.all_chains import draw_by_chains
from epitk.inference.sample.catalog import DEFAULT, WITHOUT_GRADIENT, sampler_named
from epitk.inference.sample.checkpoint import Checkpoint
from epitk.inference.sample.job import Job, chains_of_shard
from epitk.inference.sample.options import ChainSampler, Sampler, Sampling, choose_sampler
from epitk.inference.sample.prior_only import sample_prior
from epitk.inference.setup.groups import Fits, load_subject
from epitk.inference.setup.options import FitOptions
from epitk.models.amend import Texts
from epitk.models.file import ModelLike
from epitk.models.values import SettingsLike
from epitk.simulate.ode.options import Integration
from epitk.tables.frame import Frame
from epitk.tables.read import TableLike
from epitk.tables.results import table_function
from epitk.tables.times import TimeLike

MAX_DRAW_CELLS = 200_000_000
_OTHER_COLUMNS = 5  # about so many go with a draw's parameters


def _suited_to(fits: Fits, sampler: Sampler, sampling: Sampling) -> tuple[Sampler, Sampling]:
    if not isinstance(sampler, ChainSampler):
        return sampler, sampling
    if sampler.needs_gradient:
        fits.tell_of_switches(f"the sampler is {WITHOUT_GRADIENT}")
        if not fits.has_slopes:
            return sampler_named(WITHOUT_GRADIENT), replace(sampling, target_accept=None)
    return sampler, sampling


@table_function
def mcmc(
    model: ModelLike,
    data: TableLike = None,
    *,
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
    sampler: str = DEFAULT,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    thin: int | None = None,
    init: SettingsLike = None,
    target_accept: float | None = None,
    max_depth: int = 10,
    scale: float | None = None,
    one_at_a_time: bool = False,
    proposals: bool = False,
    pointwise: bool = False,
    prior_only: bool = False,
    samples: int | None = None,
    particles: int | None = None,
    method: str | None = None,
    dt: float | None = None,
    rtol: float = Integration.rtol,
    atol: float = Integration.atol,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    shard: str | None = None,
    cluster: str | None = None,
) -> Iterator[Frame]:
    """Draw from the posterior of a model's parameters, for each group of `data`.

    Returns
    -------
    pyarrow.Table
        A row for each group, chain and draw. In the example:

        - `location`: the group columns of the data
        - `chain`, `draw`: their numbers, from 1
        - `beta`, `gamma`, `d`: each parameter that has a prior
        - `N`, `start`, `reference_date`, `observations`: what a simulator needs to go on from the draws
        - `lp`: the log prior plus the log-likelihood; with `share`, of all groups together

        `pointwise` adds a column `loglik_<observation>_<row>` for each datum, and `data_digest`.

    Examples
    --------
    >>> import epitk
    >>> flu = epitk.fetch("boarding-school-flu")
    >>> result = epitk.mcmc(
    ...     "sir",
    ...     flu,
    ...     set={"N": 763},
    ...     start="1978-01-21",
    ...     observe="in_bed ~ negbin(I, 1/d)",
    ...     prior={"beta": "normal(2, 1)", "gamma": "normal(0.4, 0.5)", "d": "exponential(5)"},
    ...     seed=1,
    ... )
    >>> draws = result.to_pandas()
    >>> R0 = draws.beta / draws.gamma
    >>> print(f"{R0.mean():.1f} +- {R0.std():.1f}")
    3.2 +- 0.3
    """
    compute = Compute.of(jobs, shard, cluster)
    positive("--chains", chains)
    of_some_samplers = {
        "--checkpoint": checkpoint,
        "--init": init,
        "--thin": thin,
        "--pointwise": pointwise,
        "--scale": scale,
        "--proposals": proposals,
        "--one-at-a-time": one_at_a_time,
        "--samples": samples,
        "--particles": particles,
        "--share": share,
    }
    chosen = choose_sampler(sampler, of_some_samplers)
    # --method and --dt are those of the stochastic model if that is sampled, and otherwise the integrator's.
    simulates = isinstance(chosen, ChainSampler) and chosen.refine is not None
    sampling = Sampling(
        draws=draws,
        warmup=warmup,
        thin=thin,
        target_accept=target_accept,
        max_depth=max_depth,
        scale=scale,
        one_at_a_time=one_at_a_time,
        proposals=proposals,
        pointwise=pointwise,
        samples=samples,
        particles=particles,
        process=filter_process(method, dt) if simulates else None,
    )
    options = FitOptions(
        data=data,
        set=set,
        change=change,
        observe=observe,
        prior=prior,
        walk=walk,
        inputs=inputs,
        start=start,
        restart=restart,
        by=by,
        share=share,
        integration=Integration(rtol=rtol) if simulates else Integration(method or "auto", dt=dt, rtol=rtol, atol=atol),
        is_stochastic=simulates,
        wants_gradient=isinstance(chosen, ChainSampler) and chosen.needs_gradient,
    )
    subject = load_subject(model)
    if prior_only:
        yield from sample_prior(subject, options, chains, draws, settle_seed(seed, shard is not None), compute)
        return

    saved = None if checkpoint is None else Checkpoint(checkpoint)
    fits = Fits(subject, options)
    if chains * (draws + warmup) * (fits.most_parameters + _OTHER_COLUMNS) > MAX_DRAW_CELLS:
        raise UsageError(f"the draws of one fit would be over {MAX_DRAW_CELLS:,} numbers; keep fewer, with --thin")
    chosen, sampling = _suited_to(fits, chosen, sampling)
    own_chains = chains_of_shard(len(fits.groups), chains, compute)
    fits.report_unusable(own_chains)
    if seed is None and saved:
        seed = saved.seed
    job = Job(
        fits=fits, chains=own_chains, sampling=sampling, seed=settle_seed(seed, shard is not None), compute=compute
    )
    if fits.targets:
        if isinstance(chosen, ChainSampler):
            frames = draw_by_chains(job, chosen, fits.chosen(init), saved)
        else:
            frames = chosen.draw(job)
        yield from fits.padded(frames, ragged=pointwise)
    fits.failures.finish()
