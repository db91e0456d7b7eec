import os
import sys
from typing import Any

import click

import epitk
from epitk.errors import UsageError

from . import _options as o
from ._command import tool
from ._tables import Call

KINDS = (
    "curve lines fan rt histogram ecdf density trace pairs proposals forest profile heatmap scores "
    "grid animation diagram"
)
EXAMPLES = """
    epi-solve seir --until 200 | epi-plot -o seir.png
    epi-gillespie sir --runs 200 | epi-plot fan --columns I --shade 'holiday=30..45' -o fan.svg
    epi-plot diagram seird -o seird.pdf
"""


def _complete(context: click.Context, parameter: click.Parameter, begun: str) -> list[Any]:
    kinds = [kind for kind in KINDS.split() if kind.startswith(begun)]
    return kinds or [click.shell_completion.CompletionItem(begun, type="file")]


@tool("epi-plot", EXAMPLES)
@click.argument("words", nargs=-1, metavar="[KIND] [TABLE]...", shell_complete=_complete)
@o.many("--columns", "NAMES", "The values to draw.")
@o.option("--x", metavar="COLUMN", help="profile and heatmap: the parameter along the bottom.")
@o.many("--by", "COLUMNS", "A colour for each group of these.")
@o.many("--facet", "COLUMNS", "A panel for each group of these [default: location].")
@o.path("--data", "Lay these observations over a fit or a forecast.")
@o.many("--shade", "[LABEL=]FROM..TO", "Shade a period, such as an intervention.")
@o.flag("--log-x", "A logarithmic x axis.")
@click.option("--log-y", "--log", is_flag=True, help="A logarithmic y axis.")
@o.option("--title", metavar="TEXT", help="Above the picture.")
@o.option("--xlabel", metavar="TEXT", help="In place of the column's name.")
@o.option("--ylabel", metavar="TEXT", help="Likewise.")
@o.option("--size", metavar="WxH", help="In inches.")
@o.option("--dpi", type=float, metavar="N", help="Pixels for each inch [default: 150].")
@click.option(
    "-o",
    "--output",
    type=click.Path(readable=False),
    metavar="FILE",
    help="[default: text on a terminal, PNG on a pipe]",
)
@o.choice("--format", "png svg pdf gif text", "[default: from the extension]", default=False)
@o.reading
@o.quiet
def main(words: tuple[str, ...], format: str | None, data: str | None, **options: Any) -> None:
    """Draw TABLE (default: stdin). The kind follows from its columns unless KIND is one of:

    curve, lines, fan, rt; histogram, ecdf, density, trace, pairs, proposals; forest, profile, heatmap,
    scores; grid, animation; or diagram, which takes a model instead of a table.
    """
    call = Call(options)
    kind, paths = (words[0], words[1:]) if words and words[0] in KINDS.split() else (None, words)
    if kind == "diagram" and len(paths) != 1:
        raise UsageError("diagram takes one model: a built-in name or a TOML file")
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
