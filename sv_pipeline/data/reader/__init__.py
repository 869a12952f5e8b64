"""One reader for price files as they were downloaded. It infers the layout, and refuses what it cannot be sure of."""

from sv_pipeline.data.reader.finding import find_files
from sv_pipeline.data.reader.reading import Reading, read_file, read_implied, read_prices, read_returns

__all__ = ["Reading", "find_files", "read_file", "read_implied", "read_prices", "read_returns"]
