from typing import Any

import epitk

from . import _options as o
from ._command import tool
from ._tables import Call

EXAMPLES = """
    epi-gillespie sir --runs 500 --every 10 | epi-summary --quantiles 0.05,0.5,0.95
    epi-gillespie sir --runs 500 --emit outcomes | epi-summary --probability 'dies_out: final_R < 50'
"""


@tool("epi-summary", EXAMPLES)
@o.tables("table")
@o.by
@o.many("--columns", "NAMES", "Summarise only these.")
@o.option("--quantiles", metavar="P,P,...", help="[default: 0.025,0.25,0.5,0.75,0.975]")
@o.many("--probability", "'[NAME:] CONDITION'", "Add a variable whose mean is the condition's probability.")
@o.flag("--pool", "Take the parameter sets of a sweep together, not one by one.")
@o.choice("--mcse", "ess batch-means", "How the Monte Carlo error of draws is found.")
@o.choice("--period", "isoweek mmwr", "Sum each run's counts to weeks that end on Sunday or Saturday.", default=False)
@o.flag("--hubverse", "Write the quantile format that forecast hubs take.")
@o.option("--reference-date", metavar="DATE", help="hubverse: of the forecast [default: the end of the fitted data].")
@o.option("--target", metavar="NAME", help="hubverse: the hub's name for the variable.")
@o.table_io
def main(table: tuple[str, ...], **options: Any) -> None:
    """Means, spreads and quantiles of TABLE (default: stdin): runs over time, outcomes, or draws."""
    call = Call(options)
    call.run(epitk.summarize, call.table(table))
