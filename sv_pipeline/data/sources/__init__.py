"""Where series come from: the sample, files and Yahoo, behind the interface in `base.py`."""
