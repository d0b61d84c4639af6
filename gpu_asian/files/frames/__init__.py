"""Reads the pandas, Polars and Arrow tables in a request, each as the same table in a file is read."""
