"""The portfolios in the report."""
