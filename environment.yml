# From this folder: conda env create && conda activate vinestore
# The libraries and their versions come from pyproject.toml.
name: vinestore
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --editable .[dev]
