from typing import Any

import click

import epitk

from . import _options as o
from ._command import tool
from ._tables import Call

EXAMPLES = """
    epi-fetch --list
    epi-fetch boarding-school-flu
    epi-fetch jhu --location Vietnam --location KR
    epi-fetch owid --location EU --columns new_tests -o eu.parquet
"""


@tool("epi-fetch", EXAMPLES)
@click.argument("source", required=False)
@o.many("--location", "NAME", "A name, ISO code, alias or group (EU, EEA, G7, Nordic), in any case.")
@click.option(
    "--provinces", "--counties", is_flag=True, help="Keep provinces or counties apart instead of summing them."
)
@o.many("--columns", "NAMES", "Further columns of the source; NEW=OLD renames one.")
@click.option("--list", "list_only", is_flag=True, help="List the sources, or the locations of SOURCE.")
@click.option(
    "--from",
    "mirror",
    type=click.Path(readable=False),
    metavar="DIR|URL",
    help="A copy of the source [or $EPITK_MIRROR].",
)
@o.flag("--offline", "Use the cache alone [or $EPITK_OFFLINE=1].")
@o.option("--timeout", type=float, default=30.0, metavar="SECONDS", help="How long to wait for a silent server.")
@o.table_io
def main(source: str | None, **options: Any) -> None:
    """Counts by location and date from SOURCE: jhu, jhu-us, owid, who, a bundled set, or any URL."""
    call = Call(options)
    options |= vars(call.dialect)
    call.run(epitk.fetch, source)
