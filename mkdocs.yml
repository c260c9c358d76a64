site_name: mrlreg
site_description: Mean residual life regression, or expected remaining lifetime, in Python
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - pymdownx.highlight:
      guess_lang: false
  - pymdownx.superfences
extra_css:
  - code.css
  - site.css
exclude_docs: "*.py"
hooks:
  - docs/vignettes.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            extensions: [docs/parameter_groups.py]
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_source: false
            heading_level: 3
nav:
  - index.md
  - fitting.md
  - predictions.md
  - landmarks.md
  - lifetime.md
  - causes.md
  - effects.md
  - classical.md
  - benefit.md
  - inputs.md
  - reports.md
  - from-r.md
  - limits.md
  - method.md
  - validation.md
  - performance.md
  - api.md
  - development.md
