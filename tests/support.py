"""What tests share: a shell that runs the installed commands, the public data, and a few models."""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("EPITK_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()

BOARDING_OPTIONS = (
    "sir --set N=763 --set I0=1 --start 1978-01-21 --observe 'in_bed ~ negbin(I, 1/d)' "
    "--prior 'beta ~ normal(2, 1)' --prior 'gamma ~ normal(0.4, 0.5)' --prior 'd ~ exponential(5)'"
)
# Each mean and sd, by quadrature outside this project; Stan agrees.
BOARDING_POSTERIOR = {
    "beta": (1.7349, 0.0528),
    "gamma": (0.5420, 0.0454),
    "d": (0.1375, 0.0748),
    "R0": (3.2224, 0.2758),
}
LEAST_ESS = 400
COUNTY = ROOT / "examples" / "santa-barbara" / "county.toml"
MODELS = ROOT / "tests" / "cases" / "models"


def read_csv(text):
    return pd.read_csv(io.StringIO(text), keep_default_na=False, na_values=[""])


class Shell:
    def __init__(self, folder):
        self.folder = folder
        self.env = {
            **os.environ,
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "DATA": str(DATA),
        }
        self.stderr = ""

    def start(self, command, **options):
        words = ["bash", "-o", "pipefail", "-c", command]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(words, cwd=self.folder, env=self.env, text=True, errors="replace", **pipes, **options)

    def run(self, command, status=0):
        process = self.start(command)
        out, self.stderr = process.communicate(timeout=600)
        assert process.returncode == status, self.stderr
        assert "Traceback" not in self.stderr and "internal error" not in self.stderr, self.stderr
        return out

    def __call__(self, command, status=0):
        return read_csv(self.run(command, status))

    def fails(self, command, status, *words):
        """One error message that holds each of `words`, and no output."""
        assert self.run(command, status) == ""
        assert self.stderr.count(": error: ") == 1, self.stderr
        for word in words:
            assert word in self.stderr, self.stderr

    def advice(self, option):
        """The last messages' first offer of `option` with a value, so that a test can follow it."""
        return re.search(rf"{option} (?!NAME|COLUMN)('[^']*'|[^\s;)]*[^\s;,)])", self.stderr)[0]

    def write(self, name, content):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f'"{key}" = {_toml(entry)}' for key, entry in value.items()) + " }"
    return str(value).lower() if isinstance(value, bool) else repr(value)


def model_text(compartments, flows, parameters=None, top="", **sections):
    def section(name, entries):
        return f"[{name}]\n" + "".join(f'"{key}" = {_toml(value)}\n' for key, value in entries.items())

    named = {"parameters": parameters or {}, "compartments": compartments, "flows": flows, **sections}
    return top + "\n" + "".join(section(name, entries) for name, entries in named.items())


def model(*args, **kwargs):
    from epitk.models.file import parse_model

    return parse_model(model_text(*args, **kwargs), "test.toml")


def sir(parameters=(), rate="beta * contact", start=(), **sections):
    """With 100,000 people, R0 = 3, a factor `contact` to switch and a compartment V to move people to."""
    flows = {"infection": f"S -> I : {rate} * S * I / N", "recovery": "I -> R : gamma * I"}
    values = {"beta": 0.3, "gamma": 0.1, "contact": 1, "N": 100_000, "I0": 10, **dict(parameters)}
    return model({"S": "N - I0", "I": "I0", "R": 0, "V": 0, **dict(start)}, flows, values, **sections)


CAMPAIGN = {"campaign": {"at": 20, "every": 20, "do": ["S -> V : 0.1 * S"]}}
LOCKDOWN = {
    "lockdown": {"when": "I > 2000", "do": ["contact = 0.25"]},
    "reopen": {"when": "I < 500", "do": ["contact = 1"]},
}


def frame(table):
    return table.to_pandas(date_as_object=False)


def assert_mean(values, expected, reference_error=0.0):
    """Within four standard errors."""
    error = np.hypot(np.std(values, ddof=1) / np.sqrt(len(values)), reference_error)
    assert abs(np.mean(values) - expected) <= 4 * error, (np.mean(values), expected, error)


def assert_posterior(summary, expected):
    """Means within four Monte Carlo errors; spreads likewise, allowing for a kurtosis of up to 9.

    Both margins grow as the effective sample size falls, so that has a floor.
    """
    for name, (mean, sd) in expected.items():
        row = summary[summary.variable == name].iloc[0]
        assert min(row.ess_bulk, row.ess_tail) >= LEAST_ESS, (name, row.ess_bulk, row.ess_tail)
        assert abs(row["mean"] - mean) < 4 * row.mcse + 1e-4 * sd + 5e-5, (name, row["mean"], mean)
        assert abs(row.sd / sd - 1) < 4 * np.sqrt(2 / min(row.ess_bulk, row.ess_tail)), (name, row.sd, sd)
        assert row.rhat < 1.02


def assert_counts_follow(values, probabilities):
    """A chi-squared test of whole numbers from 0, with rare values pooled."""
    from scipy import stats

    seen = np.bincount(np.asarray(values, int), minlength=len(probabilities))
    expected = np.pad(probabilities, (0, len(seen) - len(probabilities))) * len(values)
    common = expected >= 5
    seen, expected = (
        np.r_[seen[common], seen[~common].sum()],
        np.r_[expected[common], len(values) - expected[common].sum()],
    )
    statistic = ((seen - expected) ** 2 / np.maximum(expected, 1)).sum()
    assert stats.chi2.sf(statistic, len(seen) - 1) > 1e-4, (seen, expected.round())


def sixteen_groups():
    """An SEIR in sixteen age groups that mix mostly with their neighbours."""
    ages = np.arange(16)
    contacts = (0.2 + 3 * np.exp(-np.abs(ages[:, None] - ages))).round(3)
    flows = {
        "infection": "S -> E : beta * S * contacts(I / N)",
        "onset": "E -> I : sigma * E",
        "recovery": "I -> R : gamma * I",
    }
    text = model_text(
        {"S": "N - I0", "E": 0, "I": "I0", "R": 0},
        flows,
        {"beta": 0.04, "sigma": 0.3, "gamma": 0.15, "N": [6250] * 16, "I0": 2},
        'infected = ["E", "I"]',
        strata={"age": [f"{5 * k}-{5 * k + 4}" for k in ages]},
        matrices={"contacts": contacts.tolist()},
    )
    return text, contacts


@contextlib.contextmanager
def dask_cluster(folder, workers, cache):
    """A scheduler and one-thread workers on loopback, each in a folder of its own. Gives the address and workers."""
    from distributed import Client

    dask, env = Path(sys.executable).with_name("dask"), {**os.environ, "EPITK_CACHE": str(cache)}
    home, processes = Path(tempfile.mkdtemp(dir=folder)), []

    def start(*words):
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        local = [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            home / "scheduler.json",
        ]
        processes.append(subprocess.Popen([dask, *words, *local], cwd=tempfile.mkdtemp(dir=home), env=env, **quiet))

    try:
        start("scheduler", "--port", "0")
        for _ in range(workers):
            start("worker", "--nthreads", "1", "--no-nanny")
        wait_until((home / "scheduler.json").exists)
        with Client(scheduler_file=str(home / "scheduler.json"), set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
            address = client.scheduler.address
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.03)
    raise TimeoutError


class Interpreted:
    """In the place of `native.Bound`."""

    def __init__(self, kernel, *args):
        from epitk.engine.emit_python import python_code
        from epitk.engine.program import Program

        self.kernel, self.args = kernel, [python_code(arg) if isinstance(arg, Program) else arg for arg in args]

    def call(self):
        with np.errstate(all="ignore"):
            return self.kernel(*self.args)
