"""From typed tables and a tariff to lines, and back from a line to its working."""
