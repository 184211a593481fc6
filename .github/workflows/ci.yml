name: CI

on:
  push:
  pull_request:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 180
    env:
      PAPER_REPRO_CACHE: /opt/environments
    steps:
      # The cache holds only the Python environment, which needs these libraries.
      - run: apt-get update && apt-get install -y --no-install-recommends ca-certificates git zstd
      - uses: actions/checkout@v7
      - run: xargs apt-get install -y --no-install-recommends < environment/debian-packages.txt

      - uses: actions/cache/restore@v5
        id: environment
        with:
          path: /opt/environments
          key: debian-12-${{ hashFiles('environment/*') }}
      - name: Build the environment
        run: ./run true
      # Saved before the tests, whose kernels are compiled for this runner's processor.
      - name: Drop compiled kernels
        run: rm -rf /opt/environments/env-*/.cache
      - uses: actions/cache/save@v5
        if: steps.environment.outputs.cache-hit != 'true'
        with:
          path: /opt/environments
          key: ${{ steps.environment.outputs.cache-primary-key }}

      - name: Lint, types, quick check and tests
        run: bash .ci/run
      - name: Draw the committed tables
        run: |
          ./run paper-repro plot --output results
          ./run paper-repro report --output results

      - name: Full check, and figures from a new computation
        if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
        run: |
          ./run paper-repro all --output results
          ./run paper-repro interpretations --output results
          ./run paper-repro other_solvers --output results
          ./run paper-repro combinations --output results
          ./run paper-repro studies --output results
          ./run paper-repro report --output results
          ./run paper-repro check

      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: figures
          path: results
