"""Market data: the file reader, the sources, and their ingestion into the warehouse."""
