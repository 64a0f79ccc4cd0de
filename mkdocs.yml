site_name: commodity-backtest
site_description: Backtest forecasts of commodity prices

theme:
  name: material
  font: false  # the site loads nothing from other hosts
  palette:
    primary: blue grey
    accent: blue
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            docstring_section_style: list
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial:
      - tutorial/first-backtest.md
  - How-tos:
      - how-to/compare.md
      - how-to/desk.md
      - how-to/markets.md
      - how-to/notebooks.md
      - how-to/pooled.md
      - how-to/quarterly.md
      - how-to/round.md
      - how-to/worth.md
  - Reference:
      - reference/data.md
      - reference/files.md
      - reference/glossary.md
      - reference/intervals.md
      - reference/models.md
      - reference/outputs.md
      - reference/performance.md
      - reference/plugins.md
      - reference/replication.md
      - reference/report.md
      - reference/running.md
      - reference/sources.md
      - reference/state-space.md
      - reference/statistics.md
      - reference/study.md
      - reference/targets.md
      - reference/upgrading.md
      - reference/verdict.md
      - reference/api.md
