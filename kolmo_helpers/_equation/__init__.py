"""The equation: its statement, its linear part, its time grid, and the user's functions."""
