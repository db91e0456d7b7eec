from typing import Any

import click

import epitk

from . import _options as o
from ._command import tool
from ._tables import Call

EXAMPLES = """
    epi-fetch boarding-school-flu |
      epi-fit sir --set N=763 --start 1978-01-21 --match in_bed=I --estimate beta --estimate gamma |
      epi-solve sir - --until 20
    epi-fetch boarding-school-flu |
      epi-fit sir --set N=763 --start 1978-01-21 --observe 'in_bed ~ poisson(I)' \\
        --candidates <(epi-sweep beta=1.4..2:0.02 gamma=0.3..0.7:0.02) | epi-plot -o surface.png
    epi-fetch boarding-school-flu |
      epi-fit sir --set N=763 --set beta=1.9 --set gamma=0.48 --start 1978-01-21 --observe 'in_bed ~ poisson(I)' \\
        --method direct --emit states --seed 1 | epi-plot -o states.png
"""


@tool("epi-fit", EXAMPLES, twin="fit")
@o.model
@o.tables("data")
@o.many("--match")
@o.many("--estimate")
@o.estimation
@o.option("--objective", default="likelihood")
@o.option("--optimizer", default="bfgs")
@o.option("--starts", type=int)
@o.path("--candidates")
@o.option("--level", type=float, default=0.95)
@click.option("--intervals/--no-intervals", default=True)
@o.option("--method", default="auto")
@o.dt
@o.rtol
@o.atol
@o.option("--particles", type=int)
@o.option("--replicates", type=int)
@o.option("--iterations", type=int)
@o.option("--emit", default="fit")
@o.flag("--long")
@o.option("--reuse", multiple=True, type=click.Path(allow_dash=True, readable=False))
@o.seed
@o.compute
@o.table_io
def main(data: tuple[str, ...], **options: Any) -> None:
    """Find the parameters of MODEL that fit DATA (default: stdin) best, a row for each group.

    MODEL is a built-in name, a TOML or SBML file, or `ca` for the automaton.
    """
    call = Call(options)
    options["reuse"] = [call.table([path]) for path in options["reuse"]]
    call.run(epitk.fit, call.model(), call.table(data))
