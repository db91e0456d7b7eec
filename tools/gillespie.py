from typing import Any

import epitk

from . import _options as o
from ._command import tool
from ._tables import Call

EXAMPLES = """
    epi-gillespie seir --until 200 --runs 2000 --change 'beta*=0.3@30..90' --seed 1 | epi-summary
    epi-sweep beta=0.15,0.3 | epi-gillespie sir - --runs 1000 --emit outcomes | epi-summary
    epi-gillespie sir --set N=1e7 --set I0=100 --method tau-leap --until 200
"""


@tool("epi-gillespie", EXAMPLES, twin="gillespie")
@o.model
@o.tables("params")
@o.option("--emit", default="series")
@o.simulation
@o.option("--method", default="direct")
@o.dt
@o.option("--epsilon", type=float)
@o.many("--at-least")
@o.option("--max-events", type=float, default=3e8)
@o.compute
@o.table_io
def main(params: tuple[str, ...], **options: Any) -> None:
    """Simulate MODEL with chance, --runs times for each row of PARAMS.

    MODEL is a built-in name, or a TOML or SBML file. PARAMS is a table whose columns set parameters; - is stdin.
    """
    call = Call(options)
    call.run(epitk.gillespie, call.model(), call.optional_table(params))
