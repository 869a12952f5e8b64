"""Figures, built with plotly from plain frames and arrays."""
