"""A batch of tickers in, Arrow tables out. Nothing here reads or writes, so a step runs as well on another machine."""
