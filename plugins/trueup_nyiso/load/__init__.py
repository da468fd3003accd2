"""What loads pay: day-ahead and balancing energy, and their shares of the guarantees and of the market's other
costs."""
