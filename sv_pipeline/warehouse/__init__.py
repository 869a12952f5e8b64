"""The DuckDB file of a home. This is the only package that opens it."""

from duckdb import DuckDBPyConnection as Connection

from sv_pipeline.warehouse.access import Warehouse

__all__ = ["Connection", "Warehouse"]
