"""What each counterparty may come to owe: simulated markets, and the trades' values in them."""
