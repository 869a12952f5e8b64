"""One module for each daily table: its schema, its inputs and a pure computation. `registry.py` lists them."""
