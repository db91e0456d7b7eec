"""Several files read as one table: they must have the same columns and, if they are shards, all be there."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence

from epitk.errors import EpitkError, enumerate_names, log
from epitk.tables.frame import Frame

# The last line of a text table whose writer failed, so that the next stage cannot take the part for the whole.
UNFINISHED = b"UNFINISHED: the command that wrote this table failed\n"


def _check_shards(stamps: Mapping[str, Mapping[str, str]]) -> None:
    """Parquet shards say which part of which job they are."""
    jobs: dict[tuple[str, ...], dict[str, str]] = {}
    for source, stamp in stamps.items():
        if "shard" in stamp:
            part, _, total = stamp["shard"].partition("/")
            seen = jobs.setdefault((total, stamp.get("seed", ""), stamp.get("job", "")), {})
            if part in seen:
                raise EpitkError(f"{source} and {seen[part]} are both shard {stamp['shard']}; remove one")
            seen[part] = source
    for (total, *_), seen in jobs.items():
        count = min(int(total), 10**6) if total.isdecimal() else 0
        if absent := [str(k) for k in range(1, count + 1) if str(k) not in seen]:
            message = f"missing shard {enumerate_names(absent)} of {total}"
            if len(stamps) == 1:
                log.warning("%s is one shard of %s, not the whole result", next(iter(stamps)), total)
            elif len(jobs) > 1:
                raise EpitkError(f"{message}: the files come from calls with different options or seeds")
            else:
                raise EpitkError(f"{message}; run it, or name its file too")


def check_parts(sources: Sequence[str], parts: Iterable[Iterator[Frame]]) -> Iterator[Frame]:
    real = [os.path.realpath(source) for source in sources]
    if len(set(real)) < len(real):
        raise EpitkError(f"{next(s for s, r in zip(sources, real, strict=True) if real.count(r) > 1)} is named twice")
    names: list[str] = []
    stamps = {}
    for source, frames in zip(sources, parts, strict=True):
        for frame in frames:
            names = names or list(frame)
            if odd := set(names) ^ set(frame):
                raise EpitkError(f"{source} and {sources[0]} differ in the columns {enumerate_names(sorted(odd))}")
            stamps[source] = frame.provenance
            yield frame.select(names)
    _check_shards(stamps)
