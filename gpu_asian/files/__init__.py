"""Reading what desks save, and writing results."""
