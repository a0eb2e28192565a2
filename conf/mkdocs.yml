# The manual as a site, which scripts/check builds into .cache/site.
#   .venv/bin/mkdocs serve --config-file conf/mkdocs.yml
site_name: rps_spark
docs_dir: ../docs
site_dir: ../.cache/site
strict: true
use_directory_urls: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: mkdocs
  # highlight.js would come from another host.
  highlightjs: false
  navigation_depth: 3

hooks: [../scripts/manual_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            extensions: [../scripts/manual_hooks.py:Docstrings]
            docstring_style: null
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 100
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.escapeall
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc

nav:
  - Start: index.md
  - Tutorial:
      - tutorial/orders.md
      - tutorial/from-mllib-or-spmf.md
  - Guides:
      - Run a job:
          - guides/choosing.md
          - guides/scheduled-jobs.md
          - guides/changing-input.md
          - guides/recovery.md
          - guides/deployment.md
          - guides/time.md
          - guides/keys.md
          - guides/sketches.md
      - Ask a question:
          - guides/top-and-rules.md
          - guides/periods.md
          - guides/changes.md
          - guides/differences-and-outliers.md
          - guides/filters.md
          - guides/classification.md
          - guides/python.md
  - Reference:
      - reference/commands.md
      - reference/options.md
      - reference/api.md
      - reference/input.md
      - reference/plain-tables.md
      - reference/values.md
      - reference/output.md
      - reference/limits.md
      - reference/speed.md
      - reference/accuracy.md
      - reference/glossary.md
  - Internals:
      - internals/method.md
      - internals/state.md
      - internals/architecture.md
      - internals/development.md
  - changelog.md
