site_name: trueup
docs_dir: ../docs
site_dir: ../.site
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
  /tutorial/*/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
plugins: [search]
markdown_extensions:
  - pymdownx.superfences
  - mdx_truly_sane_lists
  - toc: { permalink: true }
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /settlements/*
nav:
  - Home: README.md
  - Tutorials:
      - first-run.md
      - tutorial/README.md
  - How-to guides:
      - guides/year.md
      - Close a month: guides/month-end.md
      - guides/refund.md
      - guides/compare.md
      - guides/own-data.md
      - fetch.md
      - incentive.md
      - python.md
      - recipes.md
  - Reference:
      - Commands:
          - Overview: commands/README.md
          - commands/settle.md
          - commands/explain.md
          - commands/true-ups.md
          - commands/compare.md
          - commands/reconcile.md
      - workspaces.md
      - inputs.md
      - Input tables: tables.md
      - layouts.md
      - nyiso-files.md
      - participant-downloads.md
      - tariffs.md
      - timelines/README.md
      - Settlements: settlements/README.md
      - reports.md
      - runs.md
      - plugins.md
      - API: api.md
  - Explanation:
      - sources.md
      - architecture.md
      - performance.md
