"""Helpers for the tests, and second routes to the answers."""
