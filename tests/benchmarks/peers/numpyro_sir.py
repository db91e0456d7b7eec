"""The boarding-school fit: four chains of 1,000 draws after 1,000 of warm-up.

Forward mode with vectorised chains was the fastest way to run it, and its tolerance is the looser one.
"""

import json

import diffrax
import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size

numpyro.enable_x64()
numpyro.enable_validation(False)
IN_BED = jnp.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])


def sir(t, y, rates):
    infection, recovery = rates[0] * y[0] * y[1] / 763, rates[1] * y[1]
    return jnp.array([-infection, infection - recovery, recovery])


def model():
    beta = numpyro.sample("beta", dist.TruncatedNormal(2, 1, low=0))
    gamma = numpyro.sample("gamma", dist.TruncatedNormal(0.4, 0.5, low=0))
    d = numpyro.sample("d", dist.Exponential(5))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(sir),
        diffrax.Dopri5(),
        0,
        14,
        None,
        jnp.array([762.0, 1, 0]),
        args=(beta, gamma),
        saveat=diffrax.SaveAt(ts=jnp.arange(1.0, 15)),
        stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-6),
        throw=False,
        adjoint=diffrax.ForwardMode(),
    )
    numpyro.sample("in_bed", dist.NegativeBinomial2(solution.ys[:, 1], 1 / d), obs=IN_BED)


sampler = numpyro.infer.MCMC(
    numpyro.infer.NUTS(model, forward_mode_differentiation=True),
    num_warmup=1000,
    num_samples=1000,
    num_chains=4,
    progress_bar=False,
    chain_method="vectorized",
)
sampler.run(jax.random.PRNGKey(1))
draws = sampler.get_samples(group_by_chain=True)
print(json.dumps({"ess": min(float(effective_sample_size(jax.device_get(x))) for x in draws.values())}))
