"""NYISO's settlements, and the tables, determinants and file readers that they share."""
