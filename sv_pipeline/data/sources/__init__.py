"""Where prices and implied volatility come from: the sample, files and Yahoo."""
