"""What is known today: forwards, rates, past fixings, and each underlying's model."""
