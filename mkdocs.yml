site_name: etn
site_description: Equivariant Tensor Network interatomic potentials
site_dir: build/site
strict: true
use_directory_urls: false # so that the site can be read from a folder

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/tables.py]
exclude_docs: |
  *.py
  *.pyc

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [fitting]
          options:
            allow_inspection: false
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Start:
      - what-is-an-etn.md
      - install.md
      - universal.md
      - learning.md
      - tutorial.md
      - compound.md
      - study.md
      - glossary.md
  - Tasks:
      - dft-jobs.md
      - teachers.md
      - data.md
      - fitting.md
      - backing.md
      - bad-labels.md
      - shapes.md
      - fine-tuning.md
      - batches.md
      - long-range.md
      - clusters.md
      - testing.md
      - safety.md
      - properties.md
      - own-lammps.md
      - examples.md
      - ase.md
      - active-learning.md
      - networks.md
      - coming-from.md
  - Help:
      - faq.md
  - Reference:
      - potentials.md
      - data-formats.md
      - structures.md
      - settings.md
      - method.md
      - scripting.md
      - pair-style.md
      - kokkos.md
      - api.md
      - algebra.md
      - conventions.md
      - model-file.md
      - architecture.md
  - Measurements:
      - accuracy.md
      - speed.md
      - fitting-speed.md
      - stability.md
