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
    - navigation.tabs
    - search.highlight

extra_css:
  - style.css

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
            separate_signature: true
            show_labels: false
            show_source: false

nav:
  - Home: index.md
  - Tutorial:
      - tutorial/first-backtest.md
  - How-tos:
      - how-to/round.md
      - how-to/sources.md
      - how-to/grains.md
      - how-to/quarterly.md
      - how-to/desk.md
      - how-to/markets.md
      - how-to/compare.md
      - how-to/worth.md
      - how-to/notebooks.md
      - how-to/pooled.md
      - how-to/forecaster.md
      - how-to/extend.md
      - how-to/debug.md
      - how-to/cluster.md
      - how-to/windows.md
  - Concepts:
      - concepts/origins.md
      - concepts/curves.md
      - concepts/luck.md
      - concepts/cautions.md
  - Reference:
      - reference/study.md
      - reference/files.md
      - reference/sources.md
      - reference/data.md
      - reference/targets.md
      - reference/forecast-files.md
      - reference/models.md
      - reference/state-space.md
      - reference/verdict.md
      - reference/statistics.md
      - reference/intervals.md
      - reference/report.md
      - reference/outlook.md
      - reference/outputs.md
      - reference/running.md
      - reference/plugins.md
      - reference/api.md
      - reference/replication.md
      - reference/performance.md
      - reference/upgrading.md
      - reference/glossary.md
