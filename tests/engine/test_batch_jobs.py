import os
import signal

import pytest
from support import BOARDING_OPTIONS, dask_cluster, wait_until

import epitk
from epitk.engine import cores
from epitk.engine.shards import parse_shard

pytestmark = pytest.mark.slow

DATA = (
    "for place in A B C; do epi-fetch school-flu-2009 | sed s/Pennsylvania/$place/; "
    "done | awk 'NR == 1 || !/^loc/' > d.csv"
)
FIT = "sir d.csv --set N=400 --observe 'cases ~ poisson(infection)' --prior 'beta ~ normal(0.5, 1)' --seed 1"
CALLS = [
    "epi-solve sir p.csv --emit outcomes",
    "epi-gillespie seir p.csv --runs 40 --every 10 --seed 1",
    "epi-ca --grid 9x9 --runs 50 --emit history --seed 1",
    f"epi-mcmc {FIT} --draws 50",
    f"epi-fit {FIT}",
    "epi-r0 cori d.csv --si-mean 2.6 --si-sd 1.5",
]


@pytest.mark.parametrize(
    "call", [*CALLS, "epi-r0 model sir p.csv", "epi-clean d.csv", "epi-sweep x=0..1 --samples 9 --seed 1"]
)
def test_the_shards_together_are_the_single_run(sh, call):
    sh.run(f"{DATA}; epi-sweep beta=0.2..0.9/5 -o p.csv")
    assert sh.run(f"{call} --shard 1/2; {call} --shard 2/2 | tail -n +2") == sh.run(call)


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_a_missing_or_repeated_shard_is_noticed(sh, kind):
    call = "epi-gillespie sir --runs 30 --every 25 --seed 1"
    sh.run(f"mkdir s; for k in 1 2 3; do {call} --shard $k/3 -o s/$k.{kind}; done")
    assert sh.run("epi-summary s") == sh.run(f"epi-summary 's/*.{kind}'") == sh.run(f"{call} | epi-summary")
    sh.fails(f"epi-summary s/1.{kind} s/3.{kind}", 1, "shard", "missing")
    sh.fails(f"cp s/2.{kind} s/4.{kind}; epi-summary s", 1, "shard")
    sh.fails("epi-gillespie sir --runs 30 --shard 1/3", 2, "--seed")


@pytest.mark.parametrize(
    "text, variables, expected",
    [
        (
            "auto",
            {
                "SLURM_ARRAY_TASK_ID": 4,
                "SLURM_ARRAY_TASK_MIN": 0,
                "SLURM_ARRAY_TASK_MAX": 8,
                "SLURM_ARRAY_TASK_STEP": 2,
            },
            (3, 5),
        ),
        ("auto", {"SGE_TASK_ID": 2, "SGE_TASK_FIRST": 1, "SGE_TASK_LAST": 6}, (2, 6)),
        ("auto/7", {"PBS_ARRAY_INDEX": 3}, (3, 7)),
        ("auto", {"PBS_ARRAYID": 3}, "auto/N"),
        (
            "auto",
            {
                "SLURM_ARRAY_TASK_ID": 4,
                "SLURM_ARRAY_TASK_MIN": 1,
                "SLURM_ARRAY_TASK_MAX": 9,
                "SLURM_ARRAY_TASK_COUNT": 3,
            },
            "gaps",
        ),
        ("auto", {"LSB_JOBINDEX": 2, "LSB_JOBINDEX_END": 6, "LSB_JOBINDEX_STEP": 1}, (2, 6)),
        ("auto", {"LSB_JOBINDEX": 5, "LSB_JOBINDEX_END": 7, "LSB_JOBINDEX_STEP": 2}, (3, 4)),
        ("auto", {"LSB_JOBINDEX": 0, "LSB_JOBINDEX_END": 0}, "no task"),
        ("auto", {"SLURM_ARRAY_TASK_ID": 3, "SLURM_ARRAY_TASK_MIN": 3, "SLURM_ARRAY_TASK_MAX": 3}, "only this task"),
        ("auto/8", {"SLURM_ARRAY_TASK_ID": 3, "SLURM_ARRAY_TASK_MIN": 3, "SLURM_ARRAY_TASK_MAX": 3}, (3, 8)),
        ("auto", {"SGE_TASK_ID": 1, "SGE_TASK_FIRST": 1, "SGE_TASK_LAST": 1}, "only this task"),
        ("auto", {}, "no task"),
        ("0/4", {}, "from 1"),
    ],
)
def test_shards_from_a_scheduler(monkeypatch, text, variables, expected):
    monkeypatch.setattr(os, "environ", {name: str(value) for name, value in variables.items()})
    if isinstance(expected, str):
        with pytest.raises(epitk.UsageError, match=expected):
            parse_shard(text)
    else:
        assert parse_shard(text) == expected


def test_the_cores_that_a_job_really_has(tmp_path, monkeypatch):
    for name, content in {
        "job/cpu.max": "300000 100000",
        "job/step/cpu.max": "max 100000",
        "member": "0::/job/step",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert cores.cgroup_quota(tmp_path, tmp_path / "member") == 3
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16))
    monkeypatch.setattr(cores, "cgroup_quota", lambda: 12.5)
    for variables, expected in (({}, 12), ({"SLURM_CPUS_PER_TASK": "4"}, 4), ({"NSLOTS": "64"}, 12)):
        monkeypatch.setattr(os, "environ", variables)
        assert cores.available_cores() == expected


def test_a_cluster_gives_the_local_result_even_when_a_worker_dies(sh):
    sh.run(f"{DATA}; epi-sweep beta=0.2..0.9/5 -o p.csv")
    long = "epi-gillespie sir --set N=1e5 --set I0=10 --runs 1500 --every 20 --seed 1"
    with dask_cluster(sh.folder, 2, os.environ["EPITK_CACHE"]) as (address, workers):
        for call in [*CALLS, f"epi-fit {FIT} --method binomial --dt 1 --iterations 5 --particles 50 --starts 2"]:
            assert sh.run(f"{call} --cluster {address}") == sh.run(call)
        process = sh.start(f"{long} --cluster {address}")
        begun = "".join(process.stdout.readline() for _ in range(500))
        workers[0].kill()
        assert begun + process.stdout.read() == sh.run(long) and process.wait() == 0
    sh.fails("epi-solve sir --cluster absent.json", 1, "cannot reach")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_fit_resumes_to_the_same_draws(sh, how):
    sh.run("epi-fetch boarding-school-flu -o flu.csv")
    call = f"epi-mcmc {BOARDING_OPTIONS} flu.csv --thin 10 --chains 3 --jobs 2"
    whole, saved = sh.run(f"{call} --seed 1"), sh.folder / "state"
    process = sh.start(f"exec {call} --seed 1 --checkpoint state -o draws.csv")
    wait_until(lambda: saved.exists() and saved.stat().st_size > 10_000)
    process.send_signal(how)
    process.communicate()
    assert process.returncode == -how and not (sh.folder / "draws.csv").exists()
    assert sh.run(f"{call} --checkpoint state") == whole and "resuming" in sh.stderr
    sh.fails(f"{call} --checkpoint state --set N=800", 1, "other data, another model")
    sh.fails(f"sed -i 's/,298,/,299,/' flu.csv; {call} --checkpoint state", 1, "other data")
    sh.fails(f"{call} --checkpoint flu.csv", 1, "no checkpoint")
