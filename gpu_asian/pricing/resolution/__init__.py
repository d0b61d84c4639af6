"""Resolves what options are on against the market, into the rows that methods take."""
