"""Keeps the daily tables up to date: plans what is missing or stale, and computes, checks and writes it in batches.

It knows no daily table by name, and does not import Dagster.
"""
