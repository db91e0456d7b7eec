"""Whatever state the cache is in, the result is the same. The automaton's kernel is the quickest to build."""

import importlib
import os
import pkgutil
import sys
import time

import pytest
from support import model_text

import epitk
from epitk.engine import cache, kernel_ir, native
from epitk.engine.kernel import is_kernel
from epitk.kernels import KERNELS

pytestmark = pytest.mark.slow

CALL = "epi-ca --grid 9x9 --runs 3 --emit outcomes --seed 1"
SAMPLE = "epi-mcmc mine.toml flu.csv --start 1978-01-21 --observe 'in_bed ~ negbin(I, 9)' --prior 'beta ~ gamma(2, 1)'"
STRICT = """
import importlib, sys
from epitk.engine import native
del native._link, sys.argv[0]
importlib.import_module(sys.argv[0].replace("epi-", "epitk_tools.")).main()
"""


@pytest.fixture
def expected(sh):
    return sh.run(CALL)


def test_sixteen_at_once_then_corrupt_and_foreign_entries(sh, expected):
    sh.env["EPITK_CACHE"] = str(sh.folder / "cache")
    sh.run(f"for k in $(seq 16); do {CALL} > $k.csv & done; wait")
    assert {(sh.folder / f"{k}.csv").read_text() for k in range(1, 17)} == {expected}
    assert sh.stderr.count("compiling") == 1
    code, text = sorted(
        (path for path in (sh.folder / "cache" / "code").iterdir() if not path.suffix), key=lambda p: p.stat().st_size
    )
    whole = code.read_bytes()
    for damaged in (whole[:100], b"", whole[:-9] + b"\xff" * 9, text.read_bytes()):
        code.write_bytes(damaged)
        assert sh.run(CALL) == expected and code.read_bytes() == whole
    text.write_bytes(b"junk")
    code.unlink()
    assert sh.run(CALL) == expected


@pytest.mark.parametrize(
    "place",
    ["EPITK_CACHE=/proc/sys", "env -u EPITK_CACHE -u XDG_CACHE_HOME HOME=/dev/null"],
    ids=["read-only", "no home"],
)
def test_no_usable_cache(sh, expected, place):
    assert sh.run(f"{place} {CALL}") == expected and "EPITK_CACHE" in sh.stderr


def test_another_processor_or_version_has_its_own_entries(monkeypatch):
    from epitk.inference.density import scan

    keys, cached = [], native.cached
    monkeypatch.setattr(native, "cached", lambda key, build: keys.append(key) or cached(key, build))
    llvm, cpu, _ = native._host()
    for host in (native._host(), (llvm, "generic", "")):
        monkeypatch.setattr(native, "_loaded", {})
        monkeypatch.setattr(native, "_host", lambda host=host: host)
        assert native._address(scan, None)
    assert len({key for key in keys if key.startswith("object")}) == 2
    name = kernel_ir._name(scan)
    monkeypatch.setattr(llvm, "llvm_version_info", (1, 0, 0))
    monkeypatch.setattr(native, "_loaded", {})
    assert native._address(scan, None) and kernel_ir._name(scan) != name
    assert len({key for key in keys if key.startswith("object")}) == 3


def test_a_wheel_ships_every_kernel_that_no_other_calls():
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(epitk.__path__, "epitk.")]
    every = {value for module in modules for value in vars(module).values() if is_kernel(value)}
    called = {
        caller.__globals__.get(name)
        for caller in every
        for name in caller.__code__.co_names
        if name in caller.__globals__ and is_kernel(caller.__globals__[name])
    }
    assert {f"{k.__module__}.{k.__name__}" for k in every - called} == {f"epitk.{name}" for name in KERNELS}


@pytest.mark.parametrize(
    "ahead, jobs",
    [
        ("mine.toml", ["epi-gillespie mine.toml --runs 40", "epi-solve mine.toml many.csv --emit outcomes"]),
        (
            f"{SAMPLE} --shard auto --seed 1 --checkpoint saved -o draws.csv",
            [f"{SAMPLE} --shard 2/2 --draws 50 --warmup 100"],
        ),
    ],
)
def test_after_epi_model_compile_a_job_builds_nothing(sh, ahead, jobs):
    # Its rate is like no other test's, nor any earlier run's.
    rate = f"S -> I : {0.9 + os.getpid() * 1e-9 + time.time() * 1e-12!r} * beta * S * I / 763"
    sh.write(
        "mine.toml", model_text({"S": 762, "I": 1}, {"infection": rate, "recovery": "I -> : 0.5 * I"}, {"beta": 2})
    )
    sh.run("epi-fetch boarding-school-flu -o flu.csv; epi-sweep beta=1..2/5000 -o many.csv")
    before = set(sh.folder.iterdir())
    assert sh.run(f"epi-model compile {ahead}") == "" and "ready in" in sh.stderr and "warning" not in sh.stderr
    assert set(sh.folder.iterdir()) == before
    sh.write("strict.py", STRICT)
    for job in jobs:
        assert sh.run(f"{sys.executable} strict.py {job} --seed 1")


def test_epi_model_compile_says_when_it_is_of_no_use(sh):
    sh.run("EPITK_CACHE=/proc/sys epi-model compile sir", status=1)
    assert "cannot keep compiled code" in sh.stderr
    sh.run("epi-model compile epi-gillespie sir --shard 2/3", status=2)
    assert "--seed" in sh.stderr
    sh.run("epi-model compile epi-clean counts.csv", status=2)
    assert "compiles nothing" in sh.stderr


@pytest.mark.parametrize("danger", ["group may write", "anyone may write", "another owner"])
def test_code_that_others_could_have_written_is_not_loaded(tmp_path, monkeypatch, caplog, danger):
    monkeypatch.setenv("EPITK_CACHE", str(tmp_path))
    mask = os.umask(0)
    try:
        assert cache.cached("key", lambda: b"theirs") == cache.cached("key", lambda: b"again") == b"theirs"
    finally:
        os.umask(mask)
    (entry,) = (path for path in (tmp_path / "code").iterdir() if not path.suffix)
    if danger != "another owner":
        entry.chmod(0o664 if danger == "group may write" else 0o646)
    elif os.geteuid() == 0:
        os.chown(entry, 12345, -1)
    else:
        pytest.skip("only root can give a file away")
    assert cache.cached("key", lambda: b"ours") == cache.cached("key", lambda: b"again") == b"ours"
    assert f"EPITK_TRUST_CACHE={tmp_path}" in caplog.text
    monkeypatch.setenv("EPITK_TRUST_CACHE", str(tmp_path))
    assert cache.cached("key", lambda: b"again") == b"theirs"


SCATTERED = """
import mmap, epitk
epitk.gillespie("sir", runs=20, until=10, seed=1, jobs=1)
kept = []
for model in ["seir", "sirs", "sird"]:
    kept += [mmap.mmap(-1, 4096, prot=0) for _ in range(5000)]
    holes = []
    for _ in range(200):
        holes.append(mmap.mmap(-1, {hole}))
        kept.append(mmap.mmap(-1, {gap} << 30, prot=0))
    for hole in holes:
        hole.close()
    epitk.{call}
print("loaded")
"""


@pytest.mark.parametrize(
    "hole, gap, call",
    [(8192, 3, "gillespie(model, runs=20, seed=1, jobs=1)"), (4096, 5, "solve(model, until=5000, jobs=1)")],
)
def test_code_loads_when_the_free_pages_lie_gigabytes_apart(sh, hole, gap, call):
    sh.write("scattered.py", SCATTERED.format(hole=hole, gap=gap, call=call))
    assert sh.run(f"{sys.executable} scattered.py") == "loaded\n"


def test_a_closed_pipe_is_quiet_without_sigpipe(sh):
    sh.write("solve.py", "import signal\ndel signal.SIGPIPE\nfrom epitk_tools.solve import main\nmain()")
    assert (
        sh.run(f"{sys.executable} solve.py sir --every 0.001 | head -1", status=141).startswith("run") and not sh.stderr
    )
