"""How many cores this job may really use."""

import contextlib
import math
import os
from pathlib import Path

_ALLOCATIONS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def cgroup_quota(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> float:
    """The tightest CPU quota on this process's control group and its parents, in cores."""
    quota = math.inf
    with contextlib.suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            for parent in [Path(path), *Path(path).parents]:
                folder = root / controllers / parent.relative_to("/")
                files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
                with contextlib.suppress(OSError, ValueError):
                    allowed, period = map(int, " ".join((folder / file).read_text() for file in files).split())
                    quota = min(quota, allowed / period) if allowed > 0 else quota
    return quota


def available_cores() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, cgroup_quota()]
    limits += [int(value) for name in _ALLOCATIONS if (value := os.environ.get(name, "")).isdecimal() and int(value)][
        :1
    ]
    return max(1, int(min(limits)))
