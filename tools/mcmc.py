from typing import Any

import epitk

from . import _options as o
from ._command import tool
from ._tables import Call

EXAMPLES = """
    epi-fetch boarding-school-flu |
      epi-mcmc sir --set N=763 --start 1978-01-21 --observe 'in_bed ~ negbin(I, 1/d)' \\
        --prior 'beta ~ normal(2, 1)' --prior 'gamma ~ normal(0.4, 0.5)' --prior 'd ~ exponential(5)' |
      epi-summary
    epi-mcmc sir --prior 'beta ~ lognormal(log(0.3), 0.5)' --prior-only | epi-r0 model sir - | epi-summary
"""


@tool("epi-mcmc", EXAMPLES)
@o.model
@o.tables("data")
@o.estimation
@o.choice("--sampler", "nuts metropolis mala importance particle", "particle fits the stochastic model.")
@o.option("--chains", type=int, default=4, metavar="N", help="Independent chains.")
@o.option("--draws", type=int, default=1000, metavar="N", help="Draws kept from each chain.")
@o.option("--warmup", type=int, default=1000, metavar="N", help="Draws spent first on tuning.")
@o.option("--thin", type=int, metavar="N", help="Iterations for each draw [default: 1 for nuts, more for the others].")
@o.option(
    "--target-accept", type=float, metavar="P", help="The acceptance rate to tune to [nuts: 0.8, or 0.95 with a walk]."
)
@o.option("--max-depth", type=int, default=10, metavar="N", help="nuts: at most 2^N steps in a trajectory.")
@o.option("--scale", type=float, metavar="SD", help="A fixed proposal on the log scale, with no tuning.")
@o.flag("--one-at-a-time", "metropolis: move one parameter after another.")
@o.flag("--proposals", "Add each proposal, and whether it was accepted.")
@o.flag("--pointwise", "Add each observation's log-likelihood.")
@o.flag("--prior-only", "Draw from the priors; no data are read.")
@o.option("--samples", type=int, metavar="N", help="importance: prior draws for each chain [default: as needed].")
@o.option("--particles", type=int, metavar="N", help="particle: the filter's size [default: as needed].")
@o.choice(
    "--method",
    f"{o.ODE_METHODS} direct binomial",
    "As in epi-solve, or for particle as in epi-gillespie.",
    default=False,
)
@o.dt
@o.rtol
@o.path("--checkpoint", "Save progress here, and resume from it.", "FILE")
@o.seed
@o.compute
@o.table_io
def main(data: tuple[str, ...], **options: Any) -> None:
    """Draw from the posterior of MODEL's parameters, given DATA (default: stdin).

    MODEL is a built-in name, a TOML file, or `ca` for the automaton. Each group is fitted apart.
    """
    call = Call(options)
    call.run(epitk.mcmc, call.model(), None if options["prior_only"] and not data else call.table(data))
