"""docs/tables.md, written from the catalog: `python -m sv_pipeline.warehouse.manual > docs/tables.md`."""

from collections.abc import Iterable

from sv_pipeline.warehouse.catalog import schemas
from sv_pipeline.warehouse.sql_files import sql_files

_INTRODUCTION = """\
# Tables

Everything is in the home's `warehouse.duckdb`. Read it with `sv-pipeline query SQL`, with `sv.query(sql)` from Python,
or with any DuckDB client from version 1.2 on. The first two wait while a run is writing, and can change nothing.

```sh
sv-pipeline query "select ticker, value_at_risk from latest_risk where model = 'ensemble' and alpha = 0.01"
sv-pipeline query "from breaches where outcome_date >= '2018-10-01'" --format csv > breaches.csv
```

Rows are printed as they come, however many. A character that the output's encoding lacks is written as its escape code.
In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe. `--format json` changes no text.

A row's `date` is the close at which it was known, and its forecast is for the ticker's next observation. Returns are
log returns, as fractions. Volatility is a daily standard deviation. VaR and ES are losses, so normally positive: a hit
is `return < -value_at_risk`. Implied volatility and the premium are in annualised points, like the VIX.

Tables whose names start with `_` are the pipeline's own, and may change in any release. `metadata` has the
`format_version`. The views are the selects in `dbt_like_sql/marts`.

<!-- Written by `python -m sv_pipeline.warehouse.manual > docs/tables.md`. Edit the descriptions at their source. -->
"""


def _section(title: str, description: str, columns: Iterable[tuple[str, str]]) -> str:
    rows = "".join(f"| `{name}` | {meaning} |\n" for name, meaning in columns)
    return f"\n## {title}\n\n{description}\n\n| column | meaning |\n|---|---|\n{rows}"


def manual() -> str:
    sections = [_INTRODUCTION]
    for table in schemas().values():
        if not table.is_private:
            key = f" One row for each {', '.join(f'`{name}`' for name in table.key)}." if table.key else ""
            sections.append(
                _section(table.name, table.description + key, ((c.name, c.description) for c in table.columns))
            )
    views = (file for file in sql_files().values() if file.is_view)
    return "".join([*sections, *(_section(f"{v.name} (view)", v.description, v.columns.items()) for v in views)])


if __name__ == "__main__":
    print(manual(), end="")
