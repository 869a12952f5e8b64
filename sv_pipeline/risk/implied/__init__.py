"""From option quotes to implied volatility: the forward, the smile, and Cboe's model-free variance."""
