from typing import Any

import epitk

from . import _options as o
from ._command import Toolset, tool
from ._tables import Call

EXAMPLES = """
    epi-r0 model seird --set beta=0.5
    epi-fetch school-flu-2009 | epi-r0 cori --si-mean 2.6 --si-sd 1.5
"""


@tool("epi-r0", EXAMPLES, Toolset)
def main() -> None:
    """Reproduction numbers, from a model and its parameters or from counts of new cases."""


@main.command(
    examples="""
    epi-sweep beta=0.1..0.5:0.1 | epi-r0 model sir -
    epi-r0 model seir --effective --until 200 --change 'beta*=0.3@60..'
    """
)
@o.model
@o.tables("params")
@o.settings
@o.inputs
@o.start
@o.option("--at", metavar="TIME", help="R0 under the changes and inputs of this time [default: the start].")
@o.flag("--effective", "Solve the model, and give the effective number along each run.")
@o.until
@o.every
@o.drop_changes
@o.by
@o.seed
@o.compute
@o.table_io
def model(params: tuple[str, ...], **options: Any) -> None:
    """From MODEL's next-generation matrix, for each row of PARAMS (- is stdin)."""
    call = Call(options)
    call.run(epitk.r0, call.model(), call.optional_table(params))
