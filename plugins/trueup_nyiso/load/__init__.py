"""What loads pay: day-ahead and balancing energy, and their share of the guarantees."""
