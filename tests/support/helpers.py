"""Running the product as a user would, in a process of its own."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from paper_repro.catalogue import CATALOGUE
from paper_repro.harness.reporting.results import Results
from paper_repro.harness.running.workers import load_firedrake

SUPPORT = Path(__file__).resolve().parent
ROOT = SUPPORT.parents[1]
CONTENTS = CATALOGUE.contents
DATA = ROOT / "tests" / "data"
CLI = [sys.executable, "-m", "paper_repro"]
# A few seconds of work: both penalties on tiny meshes, with kernels that other tests share.
SMALL_RUN = ["manufactured_p2", "--meshes", "2", "4", "--alpha", "20", "160"]


def collect_garbage_rarely():
    """Forms and kernels are millions of small objects, which the collector would scan too often."""
    load_firedrake()
    gc.set_threshold(20_000)


def environment(**changes):
    """Without the variables that MPI adds to this process, which would stop a child's mpiexec."""
    ours = {
        k: v
        for k, v in os.environ.items()
        if not k.startswith(("OMPI_", "PMIX_", "ORTE_", "PRTE_")) or k in ("OMPI_CC", "OMPI_CXX")
    }
    permissions = ("ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM", "MCA_rmaps_base_oversubscribe")
    path = {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "benchmarks", SUPPORT)))}
    ours["OMPI_MCA_mpi_yield_when_idle"] = "1"  # or ranks spin while the first one compiles
    ours["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    return ours | {f"OMPI_{name}": "1" for name in permissions} | path | changes


def mpiexec(ranks):
    """On one core. On several, a rank spins while it waits for one that other work holds up."""
    pinned = ["taskset", "-c", max(os.sched_getaffinity(0))] if shutil.which("taskset") else []
    return [*pinned, "mpiexec", "--bind-to", "none", "-n", ranks]


def run(*command, timeout=900, **options):
    options.setdefault("env", environment())
    words = [str(word) for word in command]
    return subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)


def succeed(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def contents(folder):
    """The bytes of every table and figure."""
    paths = [*folder.glob("tables/*"), *folder.glob("figures/*")]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def read_tables(folder):
    return Results.read(CONTENTS, folder).tables


def edit(path, change):
    before = path.read_text()
    path.write_text(change(before))
    assert path.read_text() != before


def taylor_orders(energy, x):
    """Those of the remainders after the gradient and after the Hessian, along a random line."""
    direction, curved = x.duplicate(), x.duplicate()
    direction.array[:] = np.random.default_rng(1).standard_normal(x.size)
    value, slope = energy.value(x), energy.gradient(x).dot(energy.restricted(direction))
    energy.hessian(x).mult(direction, curved)
    steps = np.array([5e-5, 2.5e-5])
    first = [energy.value(x + direction * float(t)) - value - t * slope for t in steps]
    second = first - steps**2 / 2 * curved.dot(direction)
    return np.log2(first[0] / first[1]), np.log2(second[0] / second[1])


def refusal(done):
    """The one line by which bad input is refused."""
    assert done.returncode == 2, done.stdout + done.stderr
    (line,) = done.stderr.splitlines()
    return line


def deviation(field):
    """The L² norm of a field less its mean."""
    import firedrake as fd
    from ufl.domain import extract_unique_domain

    dx = fd.dx(extract_unique_domain(field), degree=12)
    parts = list(field) if field.ufl_shape else [field]
    means = [fd.assemble(part * dx) / fd.assemble(1 * dx) for part in parts]
    squares = ((part - fd.Constant(mean)) ** 2 for part, mean in zip(parts, means, strict=True))
    return fd.assemble(sum(squares) * dx) ** 0.5
