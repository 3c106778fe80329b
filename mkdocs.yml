site_name: fvphase
site_description: Evolve a distribution through a phase space
use_directory_urls: false
exclude_docs: |
  /figures/
  /site/*.py
  __pycache__/
watch: [README.md, fvphase]
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]

theme:
  name: material
  font: false # nothing is fetched, by the build or by the reader
  icon:
    logo: material/chart-bell-curve
  palette:
    primary: blue grey
    accent: blue
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: true }

markdown_extensions:
  - md_in_html
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [] }
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format
            kwds: { mode: generic }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - tutorial.md
  - Gallery:
      - All models: models.md
      - gallery/ecology.md
      - gallery/epidemics.md
      - gallery/particles.md
      - gallery/noise.md
      - gallery/shocks.md
      - gallery/paper.md
  - Guide:
      - writing-a-model.md
      - functions.md
      - verification.md
      - data-and-fitting.md
      - files.md
      - scaling.md
  - Reference:
      - Overview: reference.md
      - api.md
      - command-line.md
  - Background:
      - numerics.md
      - performance.md
      - paper.md
      - architecture.md
