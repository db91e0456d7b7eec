import os
import sys
from typing import Any

import click

import epitk
from epitk.errors import UsageError
from epitk.meanings import OWN

from . import _options as o
from ._command import tool
from ._tables import Call

KINDS = OWN["plot"]["kind"].choices
EXAMPLES = """
    epi-solve seir --until 200 | epi-plot -o seir.png
    epi-gillespie sir --runs 200 | epi-plot fan --columns I --shade 'holiday=30..45' -o fan.svg
    epi-plot diagram seird -o seird.pdf
"""


def _complete(context: click.Context, parameter: click.Parameter, begun: str) -> list[Any]:
    kinds = [kind for kind in KINDS if kind.startswith(begun)]
    return kinds or [click.shell_completion.CompletionItem(begun, type="file")]


@tool("epi-plot", EXAMPLES, twin="plot")
@click.argument("words", nargs=-1, metavar="[KIND] [TABLE]...", shell_complete=_complete)
@o.many("--columns")
@o.option("--x")
@o.many("--by")
@o.many("--facet")
@o.path("--data")
@o.many("--shade")
@o.flag("--log-x")
@click.option("--log-y", "--log", is_flag=True)
@o.option("--title")
@o.option("--xlabel")
@o.option("--ylabel")
@o.option("--size")
@o.option("--dpi", type=float)
@click.option(
    "-o",
    "--output",
    type=click.Path(readable=False),
    metavar="FILE",
    help="[default: text on a terminal, PNG on a pipe]",
)
@o.option("--format")
@o.reading
@o.quiet
def main(words: tuple[str, ...], format: str | None, data: str | None, **options: Any) -> None:
    """Draw TABLE (default: stdin). The kind follows from its columns unless KIND is one of:

    curve, lines, fan, rt; triangle, nowcast, renewal; histogram, ecdf, density, trace, pairs, proposals;
    states, rows, search, starts, profiles; forest, profile, heatmap, scores, calibration, sensitivity, loo;
    grid, animation; or diagram, which takes a model instead of a table.
    """
    call = Call(options)
    kind, paths = (words[0], words[1:]) if words and words[0] in KINDS else (None, words)
    if kind == "diagram" and len(paths) != 1:
        raise UsageError("diagram takes one model: a built-in name, or a TOML or SBML file")
    on_terminal = call.output is None and sys.stdout.isatty()
    picture = epitk.plot(
        paths[0] if kind == "diagram" else call.table(paths),
        call.output,
        kind=kind,
        data=None if data is None else call.table([data]),
        format="text" if on_terminal else format,
        colour=on_terminal and not os.environ.get("NO_COLOR"),
        **options,
    )
    if call.output is None:
        sys.stdout.buffer.write(picture)
