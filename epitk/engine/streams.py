"""Seeds, and the streams that follow from them. A stream depends on what it is for and on nothing else."""

import hashlib
import os

import numpy as np

from epitk.errors import UsageError, log


def settle_seed(seed: int | None, sharded: bool = False) -> int:
    if seed is None:
        if sharded:
            raise UsageError("--shard needs --seed, so that the shards are parts of one result")
        seed = int.from_bytes(os.urandom(4), "little") >> 1
        log.info("using --seed %d", seed)
    return int(seed)


def stream_state(seed: object, *purpose: object) -> np.ndarray:
    """The four words of a `random.py` generator."""
    digest = hashlib.sha256("\0".join(map(str, (seed, *purpose))).encode(errors="replace")).digest()
    return np.frombuffer(digest, "<u8").astype(np.uint64)


def generator(seed: object, *purpose: object) -> "np.random.Generator":
    return np.random.default_rng(stream_state(seed, *purpose))
