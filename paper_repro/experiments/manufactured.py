"""What the two problems with a manufactured minimiser measure."""

from ..reporting.schema import Row

MESHES = {"full": (4, 8, 16, 32, 64), "quick": (4, 8, 16)}


def error(p: int, n: int, penalty: str, alpha: float | None, **reading: str) -> Row:
    from firedrake import SpatialCoordinate

    from .. import broken_norm
    from .problems import manufactured, measure, paper_method

    problem, y0 = manufactured(p, n)
    return {"h": 1 / n} | measure(
        problem,
        paper_method(penalty, alpha, **reading),
        lambda result: {"w12_error": broken_norm(result.u - y0, 2)},
        initial=SpatialCoordinate(problem.mesh),
    )
