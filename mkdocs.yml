site_name: mrlreg
site_description: Mean residual life regression, or expected remaining lifetime, in Python
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - pymdownx.highlight:
      guess_lang: false
      pygments_lang_class: true
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - md_in_html
extra_css:
  - code.css
  - site.css
exclude_docs: |
  *.py
  __pycache__/
hooks:
  - docs/hooks.py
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
            heading_level: 2
validation:
  anchors: warn
  omitted_files: warn
nav:
  - The path:
      - index.md
      - fitting.md
      - summary.md
      - terms.md
      - predictions.md
      - totals.md
      - prognosis.md
      - reports.md
  - Other questions:
      - effects.md
      - benefit.md
      - landmarks.md
      - causes.md
      - lifetime.md
      - classical.md
      - options.md
  - Reference:
      - inputs.md
      - from-r.md
      - limits.md
      - glossary.md
      - method.md
      - references.md
      - upgrading.md
      - development.md
  - API:
      - Index: api.md
      - api/models.md
      - api/results.md
      - api/predictions.md
      - api/lifetime.md
      - api/causes.md
      - api/effects.md
      - api/classical.md
      - api/reports.md
      - api/plots.md
      - api/datasets.md
      - api/simulation.md
      - api/reference.md
      - api/exceptions.md
  - Validation:
      - Overview: validation.md
      - validation/real-data.md
      - validation/coefficients.md
      - validation/summary.md
      - validation/remaining-life.md
      - validation/trials.md
      - validation/lifetime.md
      - validation/prognosis.md
      - validation/studies.md
      - performance.md
