# The manual as a site: `mkdocs serve` shows it, and `mkdocs build --strict` checks it.
site_name: rationalkernels
site_description: Kernels on strings and lattices, written as weighted grammars.
use_directory_urls: false  # So that the site also opens from a folder, with no server.

# Every page under docs/ needs a line here, or the build fails.
nav:
  - Home: README.md
  - Kernels:
      - Grammars: grammars.md
      - Rewrites: rewrites.md
      - Gram matrices: gram.md
      - Search: search.md
  - Input:
      - Formats: formats.md
      - One item, one answer: reading.md
      - Annotated examples: annotations.md
      - Speech services, OCR and captions: recognizers.md
      - CTC output: ctc.md
      - Domains: domain.md
  - Learning:
      - Classification: learning.md
      - Confidence and review: confidence.md
      - Labels: targets.md
      - Fields: fields.md
      - Defaults and solvers: solvers.md
      - Tuning: tuning.md
      - Learning a grammar's weights: learning-weights.md
      - Quick answers: latency.md
      - Deploying: deploying.md
      - DNA: dna.md
      - Labeling: labeling.md
      - Slots from speech: slots.md
  - Reference:
      - The public interface: api.md
      - rationalkernels: reference/rationalkernels.md
      - rationalkernels.grammar: reference/rationalkernels.grammar.md
      - rationalkernels.learn: reference/rationalkernels.learn.md
      - rationalkernels.labeling: reference/rationalkernels.labeling.md
      - Glossary: glossary.md
      - Benchmarks: benchmarks.md
      - Changelog: CHANGELOG.md
  - Development:
      - Architecture: architecture.md
      - Adding a kernel: extending/kernels.md
      - Adding a format: extending/formats.md
      - Contributing: CONTRIBUTING.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - scripts/mkdocs_hooks.py

watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, rationalkernels]

theme:
  name: material
  font: false  # The theme would load its fonts from another host.
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.highlight:
      extend_pygments_lang:
        - {name: python, lang: pycon}  # Every Python block is a doctest.
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # The same anchors as in the repository.

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            extensions: [scripts/mkdocs_hooks.py:RuntimeDocstrings]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
