"""A first run on a card: the checks, the timings, and the report of both."""
