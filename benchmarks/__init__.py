"""Measurements beside the peers; docs/benchmarks.md has the figures.

The peers get one BLAS thread. On matrices so small the others only spin, which would double the peers' CPU time.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
