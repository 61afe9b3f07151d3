name: CI

on:
  push:
    branches: [main]
  pull_request:

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # the league reads earlier releases from the history
      - uses: actions/setup-python@v5
        with:
          # The last is `python3`. The slow tests use the newest, and so the newest JAX.
          python-version: |
            3.13
            3.11
      - run: .ci/run
