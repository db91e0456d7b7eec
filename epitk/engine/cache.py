"""The on-disk cache of compiled code. It only ever saves time: if it cannot be used, the code is built again."""

import contextlib
import hashlib
import os
import stat
from collections.abc import Callable, Iterator
from pathlib import Path

from epitk.errors import log
from epitk.tables.atomic import atomic_file

_SEAL_BYTES = hashlib.sha256().digest_size


def cache_folder(kind: str) -> Path | None:
    if root := os.environ.get("EPITK_CACHE"):
        return Path(root, kind)
    import platformdirs

    try:
        folder = platformdirs.user_cache_path("epitk") / kind
    except (RuntimeError, KeyError):
        return None
    return folder if folder.is_absolute() else None  # with no home folder it starts with ~


def _seal(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def _is_trusted(folder: Path) -> bool:
    """`EPITK_TRUST_CACHE` lists cache folders, as `PATH` does."""
    named = filter(None, os.environ.get("EPITK_TRUST_CACHE", "").split(os.pathsep))
    return os.path.realpath(folder.parent) in map(os.path.realpath, named)


def _others_could_write(status: os.stat_result) -> bool:
    """Root could change the program itself. Windows has no such owners and modes."""
    if not hasattr(os, "geteuid"):
        return False
    return status.st_uid not in (0, os.geteuid()) or bool(status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


def _load(path: Path, key: str) -> bytes | None:
    """The checksum catches damage, but anyone can compute it. So the file that was opened must be safe too."""
    try:
        if not stat.S_ISREG(os.lstat(path).st_mode):
            return None
        with open(path, "rb") as file:
            if _others_could_write(os.fstat(file.fileno())) and not _is_trusted(path.parent):
                return None
            stored = file.read()
    except OSError:
        return None
    seal, payload = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
    return payload if seal == _seal(key, payload) else None


def _own_place(path: Path) -> Path:
    """Where an entry is not safe to load, this user keeps a copy beside it."""
    with contextlib.suppress(OSError):
        if _others_could_write(os.lstat(path)) and not _is_trusted(path.parent):
            own = path.with_name(f"{path.name}-{os.geteuid()}")
            if not own.exists():
                log.warning(
                    "other users could have written compiled code in %s, so it is built again; "
                    "if you trust them, set EPITK_TRUST_CACHE=%s",
                    *(path.parent, path.parent.parent),
                )
            return own
    return path


@contextlib.contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Lets one process build while the others wait for it. Where locks do not work, each builds."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            fcntl.flock(stack.enter_context(open(path, "ab")), fcntl.LOCK_EX)
        yield


def _entry(folder: Path, key: str) -> Path:
    return folder / hashlib.sha256(key.encode()).hexdigest()[:40]


def find_cached(key: str) -> bytes | None:
    folder = cache_folder("code")
    return _load(_entry(folder, key), key) if folder else None


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """`key` must name all that the result depends on."""
    folder = cache_folder("code")
    if folder is None:
        return build()
    path = _own_place(_entry(folder, key))
    if (payload := _load(path, key)) is not None:
        return payload
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    with _turn(path.with_suffix(".lock")):
        if (payload := _load(path, key)) is None:
            payload = build()
            try:
                with atomic_file(path, mode=0o644) as file:
                    file.write(_seal(key, payload) + payload)
            except OSError as error:
                log.info(
                    "cannot keep compiled code in %s (%s); set EPITK_CACHE to start faster", folder, error.strerror
                )
    return payload
