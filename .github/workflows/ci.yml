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
    # In Debian, .ci/run can install the browser and LaTeX for the tests.
    container: debian:12
    timeout-minutes: 180
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends bzip2 ca-certificates git
      - uses: actions/checkout@v7
      # With micromamba on the PATH, ./run builds its environment in two minutes, so we cache nothing.
      - uses: mamba-org/setup-micromamba@v2

      - name: Lint, types, manual, quick check and tests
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
      - uses: actions/upload-pages-artifact@v4
        with:
          path: site

  publish:
    needs: test
    if: github.ref == 'refs/heads/main' && vars.PUBLISH_MANUAL == 'true'
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - uses: actions/deploy-pages@v4
        id: pages
