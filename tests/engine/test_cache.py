"""Whatever state the cache is in, the result is the same. The automaton's kernel is the quickest to build."""

import pytest

from epitk.engine import native

CALL = "epi-ca --grid 9x9 --runs 3 --emit outcomes --seed 1"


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
    monkeypatch.setattr("llvmlite.__version__", "0.0")
    assert native._fingerprint.__wrapped__(scan) != native._fingerprint(scan)
