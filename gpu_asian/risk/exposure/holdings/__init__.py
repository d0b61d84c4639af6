"""What a netting set holds, valued at each horizon on each simulated path."""
