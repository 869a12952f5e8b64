"""Which columns of its upstream assets each column of a table or view comes from."""

from collections.abc import Collection, Mapping
from typing import Any

import dagster as dg

from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.table import DailyTable
from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline.warehouse.schema import Column
from sv_pipeline.warehouse.sql_files import sql_files
from sv_pipeline.warehouse.sql_lineage import columns_behind

Sources = list[tuple[str, str]]  # assets, each with a column


def column_lineage(spec: dg.AssetSpec, config: PipelineConfig) -> dict[str, Any]:
    """The asset's metadata, which is empty if none of its columns comes from another asset."""
    name, upstream = spec.key.path[-1], {dep.asset_key.path[-1]: dep.asset_key for dep in spec.deps}
    if name in sql_files():
        found = _of_select(name, upstream)
    elif name in schemas():
        read = _columns_read(config.tables.get(name), config, upstream)
        found = {column.name: _of_column(name, column, read) for column in schemas()[name].columns}
        for column, sources in getattr(config.tables.get(name), "lineage", {}).items():
            found[column] = [(source.partition(".")[0], source.partition(".")[2]) for source in sources]
    else:
        return {}
    deps = {
        column: [dg.TableColumnDep(upstream[asset], source) for asset, source in sources if asset in upstream]
        for column, sources in found.items()
    }
    deps = {column: sources for column, sources in deps.items() if sources}
    return {"dagster/column_lineage": dg.TableColumnLineage(deps)} if deps else {}


def _of_select(name: str, upstream: Collection[str]) -> dict[str, Sources]:
    behind = columns_behind(sql_files()[name])
    return {
        column: [(asset, source) for asset in upstream for source in _names(asset) if source in behind(column)]
        for column in _names(name)
    }


def _columns_read(table: DailyTable | None, config: PipelineConfig, upstream: Collection[str]) -> dict[str, list[str]]:
    """The columns besides the key that an asset reads of each upstream one. One that it only waits for is left out."""
    if table is None:
        return {asset: _values(asset) for asset in upstream}
    read: dict[str, list[str]] = {}
    for each in table.inputs(config):
        for asset in each.assets(config):
            named = each.columns_read()
            if columns := _values(asset) if named is None else [name for name in named if name in _names(asset)]:
                read[asset] = list(dict.fromkeys([*read.get(asset, ()), *columns]))
    return read


def _of_column(table: str, column: Column, read: Mapping[str, list[str]]) -> Sources:
    """A column that an input also has is passed on. Any other is computed from the inputs, unless settings give it."""
    passed_on = [(asset, column.name) for asset in read if column.name in (*schemas()[asset].key, *read[asset])]
    if passed_on or column.name in schemas()[table].key:
        return passed_on
    if column.type == "DATE":
        return [(asset, "date") for asset in read if "date" in _names(asset)]
    return [
        (asset, source) for asset, sources in read.items() for source in sources if source not in schemas()[asset].key
    ]


def _values(table: str) -> list[str]:
    """What stands for the content of a table that is read whole: the model in use for a fit, else its numbers."""
    schema = schemas()[table]
    numbers = [column.name for column in schema.columns if column.type == "DOUBLE" and column.name not in schema.key]
    return ["used_model"] if "used_model" in schema.names else numbers or schema.names


def _names(asset: str) -> list[str]:
    return schemas()[asset].names if asset in schemas() else list(sql_files()[asset].columns)
