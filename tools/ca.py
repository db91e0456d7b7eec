from typing import Any

import epitk

from . import _options as o
from ._command import tool
from ._tables import Call

EXAMPLES = """
    epi-ca --grid 100x100 --set lambda=0.5 --set mu=0.1 --death-after 8 --change 'contact*=0.3@15..60'
    epi-sweep lambda=0.3,0.5 mu=0.1,0.2 | epi-ca - --grid 30x30 --runs 100 --emit outcomes | epi-summary
    epi-ca --graph 'small-world(2000, 6, 0.1)' --random-first 5 --emit history | epi-fit ca
    epi-ca --grid 40x40 --first centre --emit states --until 60 | epi-plot -o spread.gif
"""


@tool("epi-ca", EXAMPLES, twin="ca")
@o.tables("params")
@o.option("--emit", default="series")
@o.option("--grid")
@o.option("--neighbours", type=int, default=4)
@o.flag("--wrap")
@o.path("--network")
@o.flag("--directed")
@o.option("--graph")
@o.many("--first")
@o.option("--random-first", type=int, default=0)
@o.option("--intensity", default="random")
@o.option("--dt", type=o.Fraction(), default=1.0)
@o.option("--death-after", type=int)
@o.option("--fatality", type=float)
@o.settings
@o.start
@o.until
@o.option("--every", type=o.Fraction())
@o.many("--at")
@o.runs
@o.columns
@o.by
@o.seed
@o.compute
@o.table_io
def main(params: tuple[str, ...], **options: Any) -> None:
    """Simulate an outbreak person by person on a grid or a contact network, for each row of PARAMS (- is stdin).

    The parameters are lambda (0.5), mu (0.1), contact (1) and, for waning immunity, omega (0).
    """
    call = Call(options)
    call.run(epitk.ca, call.optional_table(params))
