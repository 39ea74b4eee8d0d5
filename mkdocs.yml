site_name: vinestore
site_description: Vine copulas for thousands of variables, with every edge a row in DuckDB
# Plain files, so that the built site also opens from disk.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
exclude_docs: "*.py"

nav:
  - Start: index.md
  - Tutorials:
      - From prices to risk: tutorial.md
      - Data from outside finance: tutorial-observations.md
  - How-to:
      - Choosing a preset: presets.md
      - Risk: risk.md
      - The daily routine: daily.md
      - Explorer: explorer.md
      - SQL cookbook: cookbook.md
      - Comparing models: comparing.md
      - Counts, grades and other data: observations.md
      - Export and import: export.md
      - Long runs and clusters: scaling.md
  - Explanation:
      - Method: method.md
      - The forecasting model: forecast.md
      - Margins: margins.md
      - Results: results.md
      - Performance: performance.md
      - The paper's studies: studies.md
      - Architecture: architecture.md
  - Reference:
      - Commands: commands.md
      - Settings: settings.md
      - Files and cleaning: data.md
      - The store: store.md
      - Families: families.md
      - API: api.md
      - Glossary: glossary.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.snippets:
      check_paths: true
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              # The signatures hold the types.
              warn_missing_types: false
              warnings: false
            heading_level: 3
            members_order: source
            show_signature_annotations: true
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            separate_signature: true
