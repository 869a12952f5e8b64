"""Estimators of the SV model that match moments, in closed form, by minimum distance or by simulation."""
