"""A table for reading on a terminal: aligned, rounded and shortened."""

import shutil
from collections.abc import Iterable

import click
import numpy as np
from rich.cells import cell_len

from epitk.tables.frame import Column, Frame, Text, cell, concat

from ._messages import Messages

_HEAD, _TAIL = 30, 10


def _cells(column: Column) -> list[str]:
    if isinstance(column, Text) or column.dtype.kind != "f":
        return ["".join(c if c.isprintable() else "?" for c in cell(column, row)) for row in range(len(column))]
    return ["" if np.isnan(x) else f"{x:.0f}" if 1e4 <= abs(x) < 1e12 else f"{x:.4g}" for x in column]


def show_table(frames: Iterable[Frame]) -> None:
    kept: list[Frame] = []
    rows = 0
    for frame in frames:
        rows += len(frame)
        whole = concat([*kept, frame])
        kept = [whole.take(np.r_[:_HEAD, -_TAIL:0]) if len(whole) > _HEAD + _TAIL else whole]
    Messages.close_bars()
    room = shutil.get_terminal_size().columns
    lines = [""] * (len(kept[0]) + 1)
    hidden: list[str] = []
    for name, column in kept[0].columns.items():
        texts = [*_cells(Text.of([name])), *_cells(column)]
        width = max(map(cell_len, texts))
        if hidden or (lines[0] and cell_len(lines[0]) + width > room):
            hidden.append(texts[0])
            continue
        gaps = [" " * (width - cell_len(text)) for text in texts]
        padded = [text + gap if isinstance(column, Text) else gap + text for text, gap in zip(texts, gaps, strict=True)]
        lines = [f"{line}{text}  " for line, text in zip(lines, padded, strict=True)]
    if rows > _HEAD + _TAIL:
        lines.insert(_HEAD + 1, f"... {rows - _HEAD - _TAIL:,} more rows")
    click.secho(lines[0].rstrip(), bold=True)
    click.echo("\n".join(line.rstrip() for line in lines[1:]))
    if hidden:
        click.secho(f"also: {', '.join(hidden[:30])}; --format csv or -o FILE gives all", dim=True)
