# `make docs` builds the manual into site/, which works from disk and loads nothing from the network.
site_name: hkverify
site_description: The Herman–Kluk propagator that tells you how wrong it is
strict: true
use_directory_urls: false

# Paths start at the repository's root: see docs/site/repository.py.
nav:
  - Home: README.md
  - Learn the method:
      - docs/tutorial.md
      - docs/method.md
  - Solve a problem:
      - docs/problem-files.md
      - docs/real-molecules.md
      - docs/molecules.md
      - docs/levels.md
      - docs/expectations.md
      - docs/long-runs.md
  - Judge a result:
      - docs/accuracy.md
      - docs/warnings.md
      - docs/checking.md
  - Test the paper:
      - docs/reproducing.md
      - The report: paper_outputs/README.md
      - docs/errata.md
  - Look up a name:
      - docs/api.md
      - docs/reference.md
      - CHANGELOG.md
  - Work on the code:
      - docs/architecture.md
      - docs/compiled-engine.md
      - docs/verification.md
      - docs/performance.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/sine-wave
  palette:
    primary: custom
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
    - toc.follow

extra_css: [docs/site/style.css]
extra:
  # The offline plugin fetches a script of this name from the network, unless one is listed.
  polyfills: [docs/site/iframe-worker.js]

hooks:
  - docs/site/repository.py
  - docs/site/formulas.py
  - docs/site/library.py

markdown_extensions:
  - def_list
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # GitHub's anchors
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_style: numpy
            heading_level: 3
            line_length: 1000  # the browser wraps signatures
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
