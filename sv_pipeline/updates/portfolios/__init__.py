"""The daily assets of the portfolios."""
