"""The on-disk cache of compiled code. It only ever saves time: if it cannot be used, the code is built again."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from epitk.errors import log
from epitk.tables.atomic import atomic_file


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


def _load(path: Path, key: str) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if stored[:32] == _seal(key, stored[32:]) else None


@contextlib.contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Lets one process build while the others wait for it. Where locks do not work, each builds."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            fcntl.flock(stack.enter_context(open(path, "ab")), fcntl.LOCK_EX)
        yield


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """`key` must name all that the result depends on."""
    folder = cache_folder("code")
    if folder is None:
        return build()
    path = folder / hashlib.sha256(key.encode()).hexdigest()[:40]
    if (payload := _load(path, key)) is not None:
        return payload
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    with _turn(path.with_suffix(".lock")):
        if (payload := _load(path, key)) is None:
            payload = build()
            try:
                with atomic_file(path) as file:
                    file.write(_seal(key, payload) + payload)
            except OSError as error:
                log.info(
                    "cannot keep compiled code in %s (%s); set EPITK_CACHE to start faster", folder, error.strerror
                )
    return payload
