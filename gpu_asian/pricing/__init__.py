"""Requests and results: resolves trades into sums, groups them, and picks the method."""
