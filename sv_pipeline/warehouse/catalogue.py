"""Every table by name. One that is added here appears in each warehouse when that is next written."""

from sv_pipeline.warehouse import market_tables, portfolio_tables, progress_tables, result_tables

TABLES = {
    table.name: table
    for table in (
        *market_tables.TABLES,
        *result_tables.TABLES,
        *portfolio_tables.TABLES,
        *progress_tables.TABLES,
    )
}
