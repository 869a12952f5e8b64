"""Brings the warehouse up to date: what is missing or stale, computed in batches, checked and written."""
