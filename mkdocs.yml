site_name: radepi
site_description: Radiation epidemiology, from cohort data to lifetime risk
use_directory_urls: false  # so that site/index.html opens without a server
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
markdown_extensions: [tables, pymdownx.superfences]
hooks: [docs/hooks.py]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}  # the tests check that each parameter is explained
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            separate_signature: true
            show_source: false
            show_bases: false
            show_labels: false
extra_css: [site.css]
nav:
  - index.md
  - Start: [tutorial.md]
  - Refit a cohort: [regression.md, formulas.md, causes.md, epicure-and-r.md]
  - Compare with a population: [rates.md, layouts.md]
  - Project lifetime risk: [projection.md]
  - Compare methods of fitting: [gubin.md, own-estimator.md, study.md]
  - Write it up: [papers.md, notes.md]
  - Judge the numbers: [methods.md, validation.md, data.md, benchmarks.md, upgrading.md]
  - Reference:
      - commands.md
      - Every option: reference/options.md
      - formats.md
      - api.md
      - radepi: reference/radepi.md
      - radepi.datasets: reference/datasets.md
      - radepi.fitting: reference/fitting.md
      - radepi.models: reference/models.md
      - radepi.risk: reference/risk.md
      - radepi.report: reference/report.md
      - radepi.workflows: reference/workflows.md
      - limits.md
  - Change radepi: [architecture.md]
