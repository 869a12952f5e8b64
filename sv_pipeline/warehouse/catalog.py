"""Every table's schema by name. The modules that fill the tables declare them, and `registry.py` lists those."""

import hashlib
import pkgutil
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from sv_pipeline import bundled, registry
from sv_pipeline.warehouse.schema import Schema


def schemas() -> dict[str, Schema]:
    return _schemas(tuple(registry.DAILY_TABLES))


@cache
def _schemas(daily: tuple[str, ...]) -> dict[str, Schema]:
    groups = [*map(pkgutil.resolve_name, registry.SCHEMAS), *(pkgutil.resolve_name(name).schemas for name in daily)]
    return {schema.name: schema for group in groups for schema in group}


def layout_digest() -> str:
    """A digest of the files that declare tables and views. It is read without importing them, which is slow."""
    modules = (find_spec(name.partition(":")[0]) for name in (*registry.SCHEMAS, *registry.DAILY_TABLES))
    files = [Path(module.origin) for module in modules if module and module.origin]
    files += [Path(__file__).with_name("schema.py"), *sorted(bundled.SQL.glob("*/*.sql"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
