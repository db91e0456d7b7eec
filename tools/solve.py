from typing import Any

import epitk

from . import _options as o
from ._command import tool
from ._tables import Call

EXAMPLES = """
    epi-solve sir --set beta=0.5 --until 100
    epi-solve seir --start 2020-03-01 --until 2020-09-01 --change 'beta*=0.3@2020-04-15..2020-06-01'
    epi-sweep beta=0.2..0.6:0.1 gamma=0.1,0.2 | epi-solve sir - --until 200 --emit outcomes
"""


@tool("epi-solve", EXAMPLES, twin="solve")
@o.model
@o.tables("params")
@o.option("--emit", default="series")
@o.simulation
@o.option("--method", default="auto")
@o.dt
@o.rtol
@o.atol
@o.compute
@o.table_io
def main(params: tuple[str, ...], **options: Any) -> None:
    """Solve MODEL's differential equations, once for each row of PARAMS.

    MODEL is a built-in name, or a TOML or SBML file. PARAMS is a table whose columns set parameters; - is stdin.
    """
    call = Call(options)
    call.run(epitk.solve, call.model(), call.optional_table(params))
