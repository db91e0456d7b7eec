"""A weekly walk by NumPyro's NUTS over Diffrax. Arguments: `forecast` or `groups`, the data, and epitk's draws.

This is the fastest set-up that we found: a scan over the weeks, in each of which Tsit5 takes as few fixed steps as keep
the log density to 0.003, and reverse mode. The weeks are centred, for the counts are large. It is given epitk's draws
for its start and its dense metric, so its warm-up only tunes the step, and its compiling is not timed. Diffrax
fails under parallel chains, so one runs and counts twice, for the two cores.
"""

import json
import sys
import time

import numpyro

numpyro.enable_x64()
numpyro.enable_validation(False)

import diffrax  # noqa: E402
import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
import numpy as np  # noqa: E402
import numpyro.distributions as dist  # noqa: E402
import pandas as pd  # noqa: E402
from numpyro.diagnostics import effective_sample_size  # noqa: E402

kind, data, ours = sys.argv[1], pd.read_csv(sys.argv[2]), pd.read_csv(sys.argv[3])
DRAWS = int(sys.argv[4])
CONTACTS = (0.2 + 3 * np.exp(-np.abs(np.arange(16)[:, None] - np.arange(16)))).round(3)


def weekly(slopes, start, rates, steps):
    """The last row of the state counts a flow, and this gives its rise in each week."""
    term, solver, adjoint = diffrax.ODETerm(slopes), diffrax.Tsit5(), diffrax.RecursiveCheckpointAdjoint(steps)

    def week(y, rate):
        options = {"args": rate, "max_steps": steps, "throw": False, "adjoint": adjoint}
        (y,) = diffrax.diffeqsolve(term, solver, 0.0, 7.0, 7 / steps, y.at[-1].set(0), **options).ys
        return y, y[-1]

    return jax.lax.scan(week, start, rates)[1]


def log_normal(x, mean, sd):
    return dist.Normal(mean, sd).log_prob(x).sum()


def forecast(z):
    """All on the scale of logarithms, and the pull on that of logits."""
    (log_sd, logit, log_first, log_noise), weeks = z[:4], z[4:]
    pull = jax.nn.sigmoid(logit)
    prior = log_normal(log_sd, np.log(0.12), 0.4) + 4 * jnp.log(pull) + 8 * jnp.log1p(-pull)
    prior += log_normal(log_first, np.log(1000), 5) + log_normal(log_noise, np.log(0.1), 0.3)
    prior += log_normal(weeks[0], 0, 0.3) + log_normal(weeks[1:], (1 - pull) * weeks[:-1], jnp.exp(log_sd))
    start = jnp.array([jnp.exp(log_first), 0])
    means = weekly(lambda t, y, R: 0.2 * y[0] * jnp.array([R - 1, R]), start, jnp.exp(weeks), 1)
    return prior + dist.NegativeBinomial2(means, jnp.exp(-2 * log_noise)).log_prob(COUNTS).sum()


def seir(t, y, beta):
    infection, onset = beta * y[0] * (CONTACTS @ y[2]) / 1e6, 0.3 * y[1]
    return jnp.array([-infection, infection - onset, onset - 0.15 * y[2], onset])


def groups(z):
    (log_sd, log_size), logits, weeks = z[:2], z[2:18], z[18:]
    rho = jax.nn.sigmoid(logits)
    prior = log_normal(log_sd, np.log(0.15), 0.5) + log_normal(log_size, 3, 1) + 2 * jnp.log(rho * (1 - rho)).sum()
    prior += log_normal(weeks[0], np.log(0.02), 0.3) + log_normal(weeks[1:], weeks[:-1], jnp.exp(log_sd))
    means = weekly(seir, np.array([1e6 - 50, 0, 50, 0])[:, None] * jnp.ones(16), jnp.exp(weeks), 3)
    return prior + dist.NegativeBinomial2(rho * means, jnp.exp(log_size)).log_prob(COUNTS).sum()


if kind == "forecast":
    density, COUNTS = forecast, data.new_confirmed.to_numpy()[1:]
    names = ["R_sd", "R_pull", "I0", "noise", "R", *ours.filter(like="_week")]
else:
    density, COUNTS = groups, data.pivot(index="time", columns="age", values="cases").to_numpy()[1:]
    names = ["beta_sd", "k", *ours.filter(like="rho"), "beta", *ours.filter(like="_week")]
free = np.column_stack([np.log(ours[n] / (1 - ours[n]) if n.startswith(("rho", "R_pull")) else ours[n]) for n in names])
kernel = numpyro.infer.NUTS(
    potential_fn=lambda z: -density(z), inverse_mass_matrix=np.cov(free.T), dense_mass=True, adapt_mass_matrix=False
)


def sample(count):
    sampler = numpyro.infer.MCMC(kernel, num_warmup=count, num_samples=count, progress_bar=False)
    began = time.perf_counter()
    sampler.run(jax.random.PRNGKey(1), init_params=jnp.array(free[0]), extra_fields=["num_steps", "diverging"])
    return sampler, np.asarray(sampler.get_samples(group_by_chain=True)), time.perf_counter() - began


compiling = [sample(count)[2] for count in (1, 2)][-1]  # each length is compiled anew, though parts are kept
sampler, draws, seconds = sample(DRAWS)
ess, extra = effective_sample_size(draws), sampler.get_extra_fields()
gaps = (draws.mean(axis=(0, 1)) - free.mean(axis=0)) / free.std(axis=0)
found = {
    "ess": 2 * ess.min(),
    "seconds": seconds - compiling,
    "compiling": compiling,
    "steps": extra["num_steps"].mean(),
    "diverged": extra["diverging"].sum(),
    "largest_gap": np.abs(gaps * np.sqrt(np.minimum(ess, 1000))).max(),  # between the means, in Monte Carlo errors
}
print(json.dumps({name: float(value) for name, value in found.items()}))
