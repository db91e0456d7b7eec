"""Where work runs: on which threads or cluster, and which part of it is this process's.

Work is cut into units that depend on the job alone, and results come back in order. So none of these
choices can change a result.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from epitk.engine.cores import available_cores
from epitk.engine.shards import parse_shard
from epitk.engine.threads import Result, Unit, start_thread
from epitk.errors import EpitkError, UsageError, positive

_MOST_JOBS = 1024


@dataclass(frozen=True)
class Compute:
    jobs: int
    shard: tuple[int, int] | None  # as `parse_shard` gives it
    cluster: str | None

    @staticmethod
    def of(jobs: int | None = None, shard: str | None = None, cluster: str | None = None) -> "Compute":
        jobs = available_cores() if jobs is None else int(positive("--jobs", jobs))
        return Compute(min(jobs, _MOST_JOBS), None if shard is None else parse_shard(shard), cluster)

    def part(self, units: int, what: str) -> range:
        """This shard's units. They are consecutive, so the shards in order are the single run."""
        index, count = self.shard or (1, 1)
        count = count or max(units, 1)
        if count > units:
            raise UsageError(f"--shard: {units} {what} cannot be split into {count} shards")
        return range((index - 1) * units // count, index * units // count)

    @property
    def stamp(self) -> dict[str, str]:
        return {"shard": "{}/{}".format(*self.shard)} if self.shard else {}

    def map(self, function: Callable[[Unit], Result], units: Iterable[Unit]) -> Iterator[Result | EpitkError]:
        """Each unit's result, or the error that it ended in. Only a few are in memory at a time."""
        if self.cluster:
            from epitk.engine.cluster import map_on_cluster

            yield from map_on_cluster(self.cluster, function, units)
            return
        cores = threading.Semaphore(self.jobs)

        def in_turn(unit: Unit) -> Result:
            try:
                return function(unit)
            finally:
                cores.release()

        waiting: deque[Callable[[], Result | EpitkError]] = deque()
        for unit in units:
            cores.acquire()
            waiting.append(start_thread(in_turn, unit))
            # With one job, not even the writing of results overlaps the work.
            if len(waiting) >= (1 if self.jobs == 1 else 2 * self.jobs):
                wait_for_oldest = waiting.popleft()
                yield wait_for_oldest()
        for wait in waiting:
            yield wait()
