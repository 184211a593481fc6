"""This is the smallest complete study. A test adds it to a copy of the package."""

from paper_repro.experiments.columns import N
from paper_repro.harness.reporting.schema import Column, Table
from paper_repro.harness.reporting.verdicts import OUR_CHECKS, claim, finding, rows_of
from paper_repro.harness.running.experiment import Case, Experiment
from paper_repro.installation import firedrake as fd


def area(n):
    return {"area": fd.assemble(1 * fd.dx(fd.UnitSquareMesh(n, n)))}


AREA = Column("area", "Area")
TABLE = Table("area", "The area of the mesh", keys=(N,), values=(AREA,))


def cases(sweep):
    return [Case(TABLE, area, {"n": n}) for n in (2, 4)]


@claim(OUR_CHECKS, "Geometry", "The cells fill the square.", "Their area is 1.", "area")
def cells_fill_the_square(tables):
    return finding(rows_of(tables, "area"), lambda row: abs(row["area"] - 1) < 1e-12, [N], [AREA])


EXPERIMENT = Experiment("area", "the area", cases, [TABLE], claims=[cells_fill_the_square])
