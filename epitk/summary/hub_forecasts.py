"""Reading a hub's forecasts: finding each model's files, and turning their quantiles into a summary."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from epitk.errors import EpitkError, enumerate_names, log
from epitk.summary.hubverse import OUR_NAMES, OUTPUT_COLUMNS, quantile_levels, quantile_name
from epitk.tables.dates import dates
from epitk.tables.frame import Dialect, Frame, as_text, concat, constant, pick
from epitk.tables.groups import group_index
from epitk.tables.numbers import numbers
from epitk.tables.read import Files, TableLike, named_files, read_chunks, read_frame

_EXTENSION = r"\.(?:csv|tsv|parquet|pq|arrow|jsonl)(?:\.gz|\.zst)?"
_SUBMISSION = re.compile(rf"\d{{4}}-\d\d-\d\d-([\w+]+-[\w+.-]+?){_EXTENSION}")


def model_of(path: str) -> str | None:
    """The `team-model` of a file named `YYYY-MM-DD-team-model.csv`."""
    match = _SUBMISSION.fullmatch(os.path.basename(path))
    return match[1] if match else None


def has_label(table: Frame, name: str, labels: Sequence[str]) -> np.ndarray:
    text = as_text(table[name])
    return np.array([label in labels for label in text.labels], bool)[text.codes]


def blanked(table: Frame, name: str, wanted: np.ndarray) -> Frame:
    """One column, empty but for the wanted rows, so that an error in reading it names the file's own row."""
    return table.select([name]).assign({name: pick(table[name], np.where(wanted, np.arange(len(table)), -1))})


def _is_hubverse(table: Frame) -> bool:
    return set(OUTPUT_COLUMNS) <= set(table)


def _files(path: str) -> list[str]:
    """What a file, glob or folder stands for. A hub has a folder for each model, and READMEs among them."""
    files = []
    for found in [path] if os.path.exists(path) else sorted(glob.glob(path)) or [path]:
        if os.path.isdir(found):
            below = [*Path(found).glob("*"), *Path(found).glob("*/*")]
            files += sorted(str(file) for file in below if re.fullmatch(rf"[^._].*{_EXTENSION}", file.name))
        elif not found.endswith(".md"):
            files.append(found)
    return files


def _are_submissions(files: Sequence[str], dialect: Dialect) -> bool:
    named = next((file for file in files if model_of(file) and os.path.isfile(file)), None)
    return named is not None and _is_hubverse(next(read_chunks(Files((named,), dialect))))


def split_paths(paths: Sequence[str], dialect: Dialect) -> tuple[Sequence[str], Sequence[str]]:
    """The forecasts and the data in a list of paths. Only a hub's submissions can be more than the first."""
    for count in range(len(paths), 1, -1):
        if _are_submissions(_files(paths[count - 1]), dialect):
            return paths[:count], paths[count:]
    return paths[:1], paths[1:]


def _dated_quantiles(table: Frame, set_aside: dict[str, None]) -> tuple[Frame, np.ndarray]:
    """The rows that can be scored or drawn, typed and under our names, and their row numbers in the file."""
    renames = {theirs: ours for theirs, ours in OUR_NAMES.items() if theirs in table and ours not in table}
    date = next((name for name in table if renames.get(name, name) == "date"), None)
    wanted = has_label(table, "output_type", ["quantile"])
    for kind in as_text(table["output_type"])[~wanted].compact().labels:
        set_aside[f"output_type {kind}"] = None
    if not wanted.any():
        return table.take(wanted), np.zeros(0, int)
    if date is None:
        raise EpitkError(
            f"{table.source} has no target_end_date, and a horizon's unit is each hub's own; add that column"
        )
    days = dates(blanked(table, date, wanted), date)
    targets = as_text(table["target"]) if "target" in table else as_text(constant("value", len(table)))
    dated = np.isin(targets.codes, targets.codes[~np.isnat(days)])
    for target in targets[wanted & ~dated].compact().labels:
        set_aside[f"`{target}`, which has no dates"] = None
    wanted = wanted & dated
    typed = {date: days}
    for name in table:
        if name in ("horizon", "output_type_id", "value"):
            typed[name] = numbers(blanked(table, name, wanted), name)
        elif renames.get(name, name) == "reference_date":
            typed[name] = dates(blanked(table, name, wanted), name)
    for name, column in typed.items():
        if (empty := wanted & (column != column)).any():
            raise EpitkError(f"{table.source}, row {np.argmax(empty) + 1}: the {name} is missing")
    return table.assign(typed).take(wanted).rename(renames), np.flatnonzero(wanted) + 1


def _widened(table: Frame, row_numbers: np.ndarray) -> Frame:
    """A row for each task and a column for each level, which is empty for the targets that lack the level."""
    tasks = [name for name in table if name not in OUTPUT_COLUMNS]
    task, firsts = group_index(table, tasks)
    levels, level = np.unique(numbers(table, "output_type_id").round(7), return_inverse=True)
    counts = np.zeros((len(levels), len(firsts)), int)
    np.add.at(counts, (level, task), 1)
    summary = table.select(tasks).take(firsts)
    target, examples = group_index(summary, [n for n in ("model_id", "reference_date", "variable") if n in summary])
    usual = np.zeros((len(examples), len(levels)), bool)  # the levels of each target
    np.logical_or.at(usual, target, counts.T > 0)
    is_odd_task = (counts != usual[target].T).any(axis=0)
    is_odd_level = (levels < 0) | (levels > 1)
    faulty = is_odd_task[task] | is_odd_level[level]
    if faulty.any():
        raise EpitkError(
            f"{table.source}, row {row_numbers[np.argmax(faulty)]}: "
            "each task of a target needs one value at each of the same quantile levels, from 0 to 1"
        )
    values = np.full(counts.shape, np.nan)
    values[level, task] = numbers(table, "value")
    variable = summary["variable"] if "variable" in summary else constant("value", len(summary))
    quantiles = {quantile_name(p): row for p, row in zip(levels, values, strict=True)}
    return summary.without(["variable"]).assign({"variable": variable, **quantiles})


def _joined(summaries: Sequence[Frame], set_aside: dict[str, None], source: str) -> Frame:
    if not summaries:
        raise EpitkError(f"{source} has no rows whose output_type is quantile and whose target has dates")
    if set_aside:
        log.info("only quantiles with a date are used; set aside: %s", "; ".join(set_aside))
    joined = concat(summaries)
    quantiles = quantile_levels(joined)
    values = [name for name in joined if name == "variable" or name in quantiles]
    return joined.select([*joined.without(values), *values])


def as_summary(table: Frame) -> Frame:
    """Hubverse quantiles with a column for each level, under our names. Any other table stays as it is."""
    if not _is_hubverse(table):
        return table
    set_aside: dict[str, None] = {}
    rows, row_numbers = _dated_quantiles(table, set_aside)
    return _joined([_widened(rows, row_numbers)] if len(rows) else [], set_aside, table.source)


def _submissions(files: Sequence[str], dialect: Dialect) -> Frame:
    """File by file, since teams differ in their formats, types and order of columns."""
    summaries, set_aside, rounds = [], dict[str, None](), dict[str, str]()
    unused = []
    for file in files:
        if (model := model_of(file)) is None:
            raise EpitkError(f"{file} is not named YYYY-MM-DD-team-model.csv like the others, so its model is unknown")
        name = f"{os.path.basename(file)[:10]}-{model}"
        if name in rounds:
            raise EpitkError(f"{rounds[name]} and {file} are the same submission; remove one")
        rounds[name] = file
        table = read_frame(Files((file,), dialect))
        table.require(OUTPUT_COLUMNS)
        rows, row_numbers = _dated_quantiles(table, set_aside)
        if not len(rows):
            unused.append(name)
            continue
        summary = _widened(rows, row_numbers)
        summaries.append(Frame({"model_id": constant(model, len(summary)), **summary.columns}, file))
    if unused and summaries:
        log.warning("left out, for want of quantiles with a date: %s", enumerate_names(unused))
    return _joined(summaries, set_aside, enumerate_names(files, 3))


def read_forecasts(table: TableLike) -> Frame:
    """Any table, or a hub's submissions with `model_id` from their names."""
    named = named_files(table, Dialect())
    if isinstance(named, Files):
        files = [file for path in named.paths for file in _files(path)]
        if _are_submissions(files, named.dialect):
            return _submissions(files, named.dialect)
    return as_summary(read_frame(table))
