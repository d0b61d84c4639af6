"""Turns a file of any format into a table of text, and says what its cells mean."""
