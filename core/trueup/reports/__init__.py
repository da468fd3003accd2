"""Views of runs, diffs, comparisons and reconciliations: for the terminal, the browser and the spreadsheet."""
