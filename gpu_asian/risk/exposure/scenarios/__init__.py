"""Simulates forward curves to the horizons, and every fixing on the way."""
