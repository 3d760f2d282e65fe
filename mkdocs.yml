site_name: rgpm-cosim
theme:
  name: material
  font: false
use_directory_urls: false
hooks: [docs/reference.py]
exclude_docs: "*.py\n__pycache__/"
validation: {anchors: warn, unrecognized_links: warn, omitted_files: warn}
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_source: false, show_root_heading: true, show_bases: false, inherited_members: true, filters: ["!^_"]}
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Running and results: first-run.md
      - Writing a scenario: scenarios.md
      - A learning loop on any plant: loop.md
      - Your own machine: own-rig.md
      - Starting from a data sheet: datasheet.md
      - Starting from a log: logs.md
      - Exporting Modelica: export.md
      - FMUs and systems: fmus.md
      - Faults and requirements: bench.md
      - Compare, tune and sweep: studies.md
      - Fitting a model to measurements: fit.md
      - Linear models: linearize.md
      - Working from Python: python.md
      - Changing the paper's controller: paper-in-python.md
      - Hardware: hardware.md
      - Firmware: firmware.md
      - The rgpm library: rgpm.md
  - Explanations:
      - The controllers: controller.md
      - The models: model.md
      - The paper: paper.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - Glossary: glossary.md
  - Reference:
      - Functions: reference/python.md
      - Commands: reference/commands.md
      - Scenario keys: reference/keys.md
      - Slaves: reference/slaves.md
