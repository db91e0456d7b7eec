"""`--shard K/N`, and `--shard auto` from a scheduler's array job."""

import os
import re

from epitk.errors import UsageError, log

# The shard that has one unit of work, however many there are. No command line can spell it.
FIRST_UNIT = "\0"
# The variables that hold a task's number, the array's first and last numbers, and its step.
_ARRAYS = [
    ("SLURM_ARRAY_TASK_ID", "SLURM_ARRAY_TASK_MIN", "SLURM_ARRAY_TASK_MAX", "SLURM_ARRAY_TASK_STEP"),
    ("SGE_TASK_ID", "SGE_TASK_FIRST", "SGE_TASK_LAST", "SGE_TASK_STEPSIZE"),
    ("LSB_JOBINDEX", "", "LSB_JOBINDEX_END", "LSB_JOBINDEX_STEP"),
    ("PBS_ARRAY_INDEX", "", "", ""),
    ("PBS_ARRAYID", "", "", ""),
]


def _number(variable: str) -> int | None:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else None


def _place_in_array(task: int, first: int | None, last: int | None, step: int) -> tuple[int, int]:
    if last is None:
        raise UsageError("--shard auto: the array's size is not told; number it 1 to N and pass --shard auto/N")
    if first is None:  # LSF does not tell it
        first = (task - 1) % step + 1
    count = (last - first) // step + 1
    again = "to run some tasks of 1 to N again, pass --shard auto/N"
    if _number("SLURM_ARRAY_TASK_COUNT") not in (None, count):
        raise UsageError(f"--shard auto: the array has gaps; {again}")
    if count == 1:
        raise UsageError(f"--shard auto: the array has only this task, which would do the whole job; {again}")
    if first > step:
        log.warning("the array starts at %d, and its %d tasks share the whole job; %s", first, count, again)
    return (task - first) // step + 1, count


def _from_array(count: int | None) -> tuple[int, int]:
    for variables in _ARRAYS:
        task, first, last, step = map(_number, variables)
        if task is not None and (variables[0], task) != ("LSB_JOBINDEX", 0):  # LSF gives 0 to a job that is no array
            return _place_in_array(task, first, last, step or 1) if count is None else (task, count)
    raise UsageError("--shard auto: this is no task of a Slurm, PBS, SGE or LSF array; pass --shard K/N")


def parse_shard(text: str) -> tuple[int, int]:
    """Its number, and how many there are; 0 if as many as there are units."""
    if text == FIRST_UNIT:
        return 1, 0
    match = re.fullmatch(r"(auto|[0-9]{1,9})(?:/([0-9]{1,9}))?", text.strip())
    if not match or (match[1] != "auto" and not match[2]):
        raise UsageError(f"--shard takes K/N (such as 2/8), auto or auto/N, not `{text}`")
    count = int(match[2]) if match[2] else None
    if match[1] == "auto":
        index, count = _from_array(count)
    else:
        index, count = int(match[1]), int(match[2])
    if not 1 <= index <= count:
        raise UsageError(f"--shard {index}/{count}: shards are numbered from 1 to {count}")
    return index, count
