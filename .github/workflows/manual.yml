name: Manual

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  site:
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      # The reference is read from the source, so nothing has to be compiled.
      - run: python -m pip install "mkdocs>=1.6,<2" "mkdocstrings-python>=2"
      - run: mkdocs build --strict
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: build/site
