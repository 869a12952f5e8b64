"""Random streams that depend on what is computed, never on the run that computes it."""

from hashlib import blake2b


def seed_of(*keys: object) -> int:
    """A seed from the text of `keys`, such as (ticker, date, model). It is the same in every process."""
    digest = blake2b("\x1f".join(map(str, keys)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1
