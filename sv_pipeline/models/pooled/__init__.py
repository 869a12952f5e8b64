"""The pooled model: one regression, shared by all series, on features of closes, the VIX, bars and earnings dates."""
