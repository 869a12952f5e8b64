"""Random streams that depend on what is computed, never on the run that computes it."""

from hashlib import blake2b

import numpy as np

from sv_pipeline.errors import require_count


def seed_of(*keys: object) -> int:
    """A seed from the text of `keys`, such as (ticker, date, model). It is the same in every process."""
    digest = blake2b("\x1f".join(map(str, keys)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def generator(seed: int | None) -> np.random.Generator:
    """The stream of a seed that a user may have given. None gives a fresh one."""
    if seed is not None:
        require_count("seed", seed, least=0)
    return np.random.default_rng(seed)
