from typing import Any

import epitk
from epitk.inference.sample.catalog import DEFAULT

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


@tool("epi-mcmc", EXAMPLES, twin="mcmc")
@o.model
@o.tables("data")
@o.estimation
@o.option("--sampler", default=DEFAULT)
@o.option("--chains", type=int, default=4)
@o.option("--draws", type=int, default=1000)
@o.option("--warmup", type=int, default=1000)
@o.option("--thin", type=int)
@o.option("--target-accept", type=float)
@o.option("--max-depth", type=int, default=10)
@o.option("--scale", type=float)
@o.flag("--one-at-a-time")
@o.flag("--proposals")
@o.flag("--pointwise")
@o.flag("--prior-only")
@o.option("--samples", type=int)
@o.option("--particles", type=int)
@o.option("--method")
@o.dt
@o.rtol
@o.atol
@o.path("--checkpoint")
@o.seed
@o.compute
@o.table_io
def main(data: tuple[str, ...], **options: Any) -> None:
    """Draw from the posterior of MODEL's parameters, given DATA (default: stdin).

    MODEL is a built-in name, a TOML or SBML file, or `ca` for the automaton. Each group is fitted apart,
    unless --share joins them.
    """
    call = Call(options)
    call.run(epitk.mcmc, call.model(), None if options["prior_only"] and not data else call.table(data))
