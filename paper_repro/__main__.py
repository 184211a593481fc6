"""This module makes `python -m paper_repro` run the command line."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
