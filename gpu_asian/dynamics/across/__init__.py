"""One model in many moved markets, for rows that are repeated once for each."""
