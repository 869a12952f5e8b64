"""From returns in the user's units to fits, forecasts and risk, written once for every model."""
