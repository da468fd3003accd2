"""Shows runs, diffs, comparisons and reconciliations in the terminal, as a web page or as a workbook.

Start with `content`, which decides what each report says. `text`, `page` and `workbook` each draw that content.
`overviews` prints the other commands' results, and `reference` writes a settlement's page of formulas.
"""
