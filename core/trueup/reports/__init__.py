"""Shows runs, diffs, comparisons and reconciliations in the terminal, as a web page or as a workbook.

Start with `subjects`, which gives the content of each report. `text`, `page` and `workbook` each draw that content.
`overviews` prints the other commands' results, and `reference` writes a settlement's page of formulas.
"""
