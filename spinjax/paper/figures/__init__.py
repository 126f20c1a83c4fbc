"""Each function draws one figure, and saves it with its data."""
