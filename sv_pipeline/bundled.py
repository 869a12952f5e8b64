"""The SQL and the sample: inside the package when it came from a wheel, beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE.parent if (_PACKAGE.parent / "dbt_like_sql").is_dir() else _PACKAGE / "_bundled"

SQL = _ROOT / "dbt_like_sql"
SAMPLE = _ROOT / "data" / "sample"
