"""How an option on a weighted sum is valued. Nothing here knows what a contract is."""
