"""Run by test_mpi.py: prints how much memory grows over many solves, and within a long one."""

import json
import logging

import firedrake as fd
import psutil
from paper_problems import manufactured_on, unit_square

from paper_repro import minimise


def megabytes():
    return fd.COMM_WORLD.allreduce(psutil.Process().memory_info().rss) / 1e6


class AtEachStep(logging.Handler):
    def emit(self, record):
        during.append(psutil.Process().memory_info().rss / 1e6)


problem, _ = manufactured_on(unit_square(24), 4)
between = []
for _ in range(40):
    minimise(problem)
    between.append(megabytes())

during = []
logger = logging.getLogger("paper_repro")
logger.addHandler(AtEachStep())
logger.setLevel(logging.DEBUG)
logger.propagate = False
minimise(problem, load_steps=30)
if fd.COMM_WORLD.rank == 0:
    print(json.dumps({"between": between, "during": during}))
