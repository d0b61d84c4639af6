"""Chooses a method for each resolved row, runs it, and scales its answers back to prices."""
