"""What is traded: options, averaging rules, listed products and their calendars."""
