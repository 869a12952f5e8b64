"""The limits on a file, and the error for a file that one setting would settle."""

from sv_pipeline.errors import UserError

MAX_FILE_BYTES = 2_000_000_000  # also once a .gz or .zip is unpacked
MAX_LINE_BYTES = 1_000_000
MAX_COLUMNS = 50_000
MAX_WORKBOOK_BYTES = 1_000_000_000  # unpacked
MAX_SHEET_CELLS = 50_000_000  # in the rectangle that holds a sheet's values
MAX_PARQUET_CELLS = 500_000_000


class AmbiguousFile(UserError):
    """The file does not say how it is to be read. The reader adds the path, and where `setting` goes."""

    def __init__(self, cause: str, setting: str) -> None:
        super().__init__(cause)
        self.setting = setting


def require_within(what: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise UserError(f"{what} is over the limit of {limit:,} {unit}. Split it into smaller files.")


def quoted(text: object) -> str:
    """A cell as it goes into a message: short, and with no control characters."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:39] + "…")


def listed(texts: list[str]) -> str:
    return ", ".join(map(quoted, texts[:8])) + (f" and {len(texts) - 8:,} more" if len(texts) > 8 else "")
