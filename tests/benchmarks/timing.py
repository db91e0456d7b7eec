"""Runs a shell command as a user would, and measures it whole."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
DATA = Path(os.environ.get("EPITK_TEST_DATA", HERE.parents[2] / "shared" / "data"))
PEER_PYTHON = os.environ.get("PEER_PYTHON", sys.executable)
WORK = Path(tempfile.mkdtemp(prefix="epitk-bench-"))
_MEMORY = "import os, sys; p = os.spawnvp(os.P_NOWAIT, 'bash', sys.argv[1:]); _, s, u = os.wait4(p, 0); "
_MEMORY += "open('.memory', 'w').write(str(u.ru_maxrss)); sys.exit(s != 0)"


@dataclass
class Timed:
    seconds: float
    megabytes: float  # of the largest process
    out: str

    @property
    def json(self):
        return json.loads(self.out.splitlines()[-1])


def _run(words, cache):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = {**os.environ, "PATH": path, "EPITK_CACHE": str(cache)}
    began = time.perf_counter()
    done = subprocess.run(words, cwd=WORK, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{words[-1]}\n{done.stderr[-2000:]}")
    return time.perf_counter() - began, done.stdout


def timed(command, repeats=3, cold=False):
    """The median of `repeats` runs, after one that fills the caches and measures memory.

    With no repeats that one run is timed. `cold` gives each run an empty compile cache.
    """
    words = ["bash", "-o", "pipefail", "-c", command]

    def cache():
        return tempfile.mkdtemp(dir=WORK) if cold else WORK / "cache"

    # A child's peak memory starts from its parent's, so a bare interpreter stands between.
    runs = [_run([sys.executable, "-S", "-c", _MEMORY, *words], cache())]
    runs = [_run(words, cache()) for _ in range(repeats)] or runs
    return Timed(statistics.median(s for s, _ in runs), int((WORK / ".memory").read_text()) / 1000, runs[0][1])


def peer(script, *args, repeats=0):
    return timed(" ".join(map(str, [PEER_PYTHON, HERE / "peers" / script, *args])), repeats)


def row(job, ours, theirs, ratio, target):
    print(f"| {job} | {ours} | {theirs} | {ratio} | {target} |", flush=True)
