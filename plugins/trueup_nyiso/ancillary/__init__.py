"""What suppliers are paid for operating reserves and for regulation, at the prices of their zones."""
