"""What plugins declare, how they are found, and the tariffs that choose among their variants."""
