"""What portfolios need besides prices: instruments, dated positions, exchange rates and actual profits.

A file that is refused leaves a warning that needs attention, and stops no step. `refusal_of` tells whether a
portfolio's positions can be relied on.
"""
