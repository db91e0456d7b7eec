"""Ways to declare an option, and the options that several commands share.

An option without `help` gets its help, its metavar and any choices from `epitk.meanings`.
"""

from collections.abc import Callable
from typing import Any

import click
from click.shell_completion import CompletionItem

from epitk.meanings import SHARED

from ._messages import Messages

Decorator = Callable[[Any], Any]


class Fraction(click.ParamType):
    """A number, also as 1/7."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        top, slash, bottom = str(value).partition("/")
        try:
            return float(top) / (float(bottom) if slash else 1.0)
        except (ValueError, ZeroDivisionError):
            self.fail(f"`{value}` is not a number such as 0.1 or 1/7", param, ctx)


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def option(*names: str, **settings: Any) -> Decorator:
    return click.option(*names, **{"show_default": settings.get("default") is not None, **settings})


def many(name: str) -> Decorator:
    return click.option(name, multiple=True)


def flag(name: str) -> Decorator:
    return click.option(name, is_flag=True)


def path(name: str) -> Decorator:
    return option(name, type=click.Path(allow_dash=True, readable=False))


def tables(name: str) -> Decorator:
    return click.argument(name, nargs=-1, type=click.Path(allow_dash=True, readable=False))


def _complete_model(context: click.Context, parameter: click.Parameter, begun: str) -> list[CompletionItem]:
    from epitk.models.catalog import AUTOMATON_NAME, builtin_names

    names = builtin_names() + [AUTOMATON_NAME] * (context.command.name in ("epi-fit", "epi-mcmc"))
    return [CompletionItem(name) for name in names if name.startswith(begun)] or [CompletionItem(begun, type="file")]


def _hush(context: click.Context, parameter: click.Parameter, value: bool) -> None:
    Messages.quiet = Messages.quiet or value


model = together(
    click.argument("model", shell_complete=_complete_model),
    option("--matrix", multiple=True, metavar=SHARED["matrices"].form, help=SHARED["matrices"].text),
)
quiet = click.option(
    "-q", "--quiet", is_flag=True, expose_value=False, callback=_hush, help="Only warnings and errors on stderr."
)
output = together(
    click.option(
        "-o",
        "--output",
        type=click.Path(readable=False),
        metavar="FILE",
        help="Write here, whole or not at all; the extension sets the format.",
    ),
    option(
        "--format",
        type=click.Choice(["csv", "tsv", "parquet", "jsonl", "arrow"]),
        help="The output's format [or $EPITK_FORMAT].",
    ),
    option("--spreadsheet-safe", is_flag=True, help="Put ' before text that a spreadsheet would run as a formula."),
    quiet,
)
reading = together(
    option("--encoding"),
    option("--decimal"),
    option("--date-order"),
    option("--sheet"),
)
table_io = together(reading, output)
by = many("--by")
seed = option("--seed", type=int)
shard = option("--shard")
compute = together(
    option("--jobs", type=int),
    shard,
    option("--cluster"),
)
settings = together(
    many("--set"),
    many("--change"),
)
inputs = path("--inputs")
start = option("--start")
until = option("--until")
every = option("--every", type=Fraction(), default=1.0)
runs = option("--runs", type=int, default=1)
columns = many("--columns")
observe = many("--observe")
walk = many("--walk")
drop_changes = flag("--drop-changes")
simulation = together(
    settings,
    inputs,
    start,
    until,
    every,
    runs,
    columns,
    flag("--long"),
    observe,
    walk,
    drop_changes,
    flag("--from-start"),
    by,
    seed,
)
dt = option("--dt", type=Fraction())
rtol = option("--rtol", type=float, default=1e-8)
atol = option("--atol", type=float, default=1e-20)
estimation = together(
    observe,
    many("--prior"),
    settings,
    walk,
    inputs,
    start,
    click.option("--restart/--no-restart", default=None),
    by,
    many("--share"),
    many("--init"),
)
