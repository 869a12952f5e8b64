"""Models in which tomorrow's variance is known today: the GARCH family and the score-driven models."""
