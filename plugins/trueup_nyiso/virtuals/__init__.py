"""Virtual trading: day-ahead and balancing energy, and the two charges on cleared volume."""
