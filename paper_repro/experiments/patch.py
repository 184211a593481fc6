"""What the two patch tests measure."""

from typing import Any

from ..reporting.schema import Row

MESHES = {"full": (16, 24, 32), "quick": (16,)}
AS_PRINTED = {"facet_size": "facet", "boundary": "penalty", "start": "identity"}
_SHRINKING = 0.5


def errors(
    p: int,
    strain: float,
    n: int,
    penalty: str,
    alpha: float | None,
    facet_size: str = "facet",
    boundary: str = "penalty",
    start: str = "identity",
) -> Row:
    import firedrake as fd

    from .. import broken_seminorm, lebesgue_norm
    from .problems import measure, paper_method, patch_test

    problem, y0 = patch_test(p, strain, n)
    cells = fd.FunctionSpace(problem.mesh, "DG", 0)

    def extremes(expression: Any) -> tuple[float, float]:
        with fd.Function(cells).interpolate(expression).dat.vec_ro as values:
            return values.min()[1], values.max()[1]

    def quantities(result: Any) -> Row:
        F = fd.grad(result.u)
        det_min, det_max = extremes(fd.det(F))
        return {
            "l1_error": lebesgue_norm(result.u - y0, 1),
            "w11_error": broken_seminorm(result.u - y0, 1),
            "det_min": det_min,
            "det_max": det_max,
            "largest_gradient": extremes(fd.inner(F, F))[1] ** 0.5,
        }

    initial = fd.SpatialCoordinate(problem.mesh)
    if start == "shrunken":
        centroid = fd.Function(fd.VectorFunctionSpace(problem.mesh, "DG", 0)).interpolate(initial)
        initial = centroid + _SHRINKING * (initial - centroid)
    # Continuation forgets the start, so it is off where the start is the question.
    method = paper_method(penalty, alpha, facet_size, boundary)
    row = measure(problem, method, quantities, initial=initial, continuation=start == "identity")
    return row | {"triangles": cells.dim(), "exact_energy": (1 + (1 + strain) ** 2) ** (p / 2)}


def area_ratios(
    p: int, strain: float, n: int, penalty: str, alpha: float | None, panel: str
) -> list[Row]:
    """det ∇y with the corners of each triangle: of the minimiser, or of y₀ without a penalty."""
    import firedrake as fd

    from .. import MinimisationError, minimise
    from .problems import paper_method, patch_test

    problem, y0 = patch_test(p, strain, n)
    mesh = problem.mesh
    if alpha is None:
        y = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 1)).interpolate(y0)
    else:
        try:
            y = minimise(problem, paper_method(penalty, alpha), fd.SpatialCoordinate(mesh)).u
        except MinimisationError as error:
            return [{"cell": 0, "status": error.result.status}]

    ratios = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.det(fd.grad(y)))
    values = ratios.dat.data_ro_with_halos[ratios.cell_node_map().values[:, 0]]
    corners = mesh.coordinates.dat.data_ro_with_halos[mesh.coordinates.cell_node_map().values]
    owned = [
        (sorted(c), v) for c, v in zip(corners.round(12).tolist(), values.tolist(), strict=True)
    ]
    # A figure needs every triangle in one place. Sorting undoes the partition.
    triangles = sorted(triangle for part in mesh.comm.allgather(owned) for triangle in part)
    names = ("x1", "y1", "x2", "y2", "x3", "y3")
    return [
        {"cell": cell, "status": "converged", "det": det}
        | dict(zip(names, (*a, *b, *c), strict=True))
        for cell, ((a, b, c), det) in enumerate(triangles)
    ]
