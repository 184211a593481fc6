"""The public function `convergence`, which measures errors on a sequence of uniform refinements."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import firedrake as fd
from ufl.core.expr import Expr

from .accuracy.capacity import most_unknowns, unknowns
from .accuracy.refinement import halved
from .assembly.norms import broken_norm, lebesgue_norm
from .common import progress
from .common.arguments import require_integer, takes_arguments
from .common.collective import warn
from .common.off_tape import off_tape
from .common.rounding import AMPLIFIED, HALF_THE_DIGITS
from .fem.kinds import Data
from .fem.transfer import converter
from .method.settings import Method, Penalty, with_degree
from .method.stability import maximum, volume
from .minimisation import checked_start, minimise
from .problem.expressions import as_expression
from .problem.problem import Problem, on_finer_mesh, release, statement_of
from .results.result import MinimisationError, Result
from .results.study import Convergence, Row, add_row, set_error
from .solvers.solve import checked_method, first_degree


@off_tape
def convergence(
    problem: Problem,
    methods: Method | Iterable[Method] | Mapping[Any, Method],
    refinements: int,
    exact: Data | Callable[[Expr], Data] | None = None,
    *,
    initial: Data | Result | None = None,
    **options: Any,
) -> Convergence:
    """Solve on uniformly refined meshes, and return the errors and their observed orders.

    The errors are absolute. They are measured by `lebesgue_norm` in L², and by `broken_norm` in
    W^(1,p), where p is the problem's `growth`. Each solve is independent of the others, and makes
    no error estimate, so a coarse mesh causes no `AccuracyWarning`. The call is collective.

        study = convergence(problem, [Method(degree=1), Method(degree=2)], 3, exact)
        print(study)
        study.to_latex("orders.tex")
        study.plot("orders.pdf")

    Args:
        problem: The continuous problem, on the coarsest mesh.
        methods: One `Method`, a sequence of them, or a mapping from labels to methods. A label is
            plain text, and not TeX. An automatic degree is 2 on every mesh, or 1 with any penalty
            other than "local". An automatic α is chosen anew on each mesh.
        refinements: How many times every edge is halved, at least 1. There is one mesh more.
        exact: The exact solution, as a UFL expression on the problem's mesh, or as a function that
            makes one from the coordinates x. Without it, each row has the difference between its
            solution and that on the next finer mesh. If the error behaves like h^r, so does this
            difference. The finest mesh then has no error, and an order needs two refinements.
        initial: The initial guess of every solve, as for `minimise`.
        **options: Further options of `minimise` for every solve, such as `load_steps` or
            `linear_solver`. `accuracy`, `max_unknowns` and `estimate` are not allowed.

    Returns:
        A `Convergence`, which prints as a table. It has the numbers in `rows` and `column(name)`,
        the finest solution of each method in `results`, and the methods `to_latex` and `plot`.

    Raises:
        ValueError: If an argument is not valid, or the finest mesh cannot fit the memory. Any error
            after the first solve, and also Ctrl-C, has the finished rows as its attribute `study`.
        TypeError: If an argument has the wrong type.

    Warns:
        UserWarning: If a solve fails. Its row then has the status in place of numbers, and the
            study goes on.
    """
    labelled = _labelled(problem, methods)
    if refused := sorted(options.keys() & {"accuracy", "max_unknowns", "estimate"}):
        raise TypeError(
            f"convergence takes no {refused[0]}, because it refines uniformly and estimates no "
            "errors. For adaptive refinement, use minimise(problem, accuracy=...).history"
        )
    mesh, p = problem.mesh, problem.growth
    start = checked_start(initial, mesh)
    shape = statement_of(problem, "initial", start).shape
    solution = None if exact is None else _checked_exact(exact, mesh, shape)
    for method in labelled.values():
        _require_room(mesh, method, shape, refinements, options.get("linear_solver") == "direct")

    title, word = "Errors against the exact solution.", "error"
    if solution is None:
        title, word = "Differences from the solution on the next finer mesh.", "diff."
    norms = {"l2": f"$L^2$ {word}", "w1p": f"$W^{{1,{p:g}}}$ {word}"}
    study, last_rows = Convergence(title, norms, mesh.comm), dict[str, Row]()

    def add_solve(level: Problem, label: str) -> None:
        try:
            result = minimise(level, labelled[label], start, estimate=False, **options)
        except MinimisationError as failure:
            row = last_rows[label] = add_row(study, label, failure.result, str(failure))
            warn(mesh.comm, f"the solve of {label!r} on {row['cells']:,} cells ended as {failure}")
            return
        coarse_row, coarse = last_rows.get(label), study.results.get(label)
        last_rows[label], study.results[label] = add_row(study, label, result), result
        if solution is not None:
            _measure(study, last_rows[label], result, solution, p)
        elif coarse and coarse_row and not coarse_row["failure"]:
            _measure(study, coarse_row, result, coarse.u, p)

    level = problem
    try:
        with progress.shown(progress.is_wanted(options.get("progress")) and mesh.comm.rank == 0):
            for count in range(refinements + 1):
                if count:
                    level = on_finer_mesh(level, halved(level.mesh), shape)
                for label in labelled:
                    with progress.stage(f"{label}, mesh {count + 1} of {refinements + 1}"):
                        add_solve(level, label)
                    if count:  # Otherwise the factorisations of all methods would add up.
                        release(level)
    except BaseException as error:
        if study.rows:
            vars(error)["study"] = study
            error.add_note("This error's `study` has the finished rows: see sys.last_value.study.")
        raise
    return study


def _measure(study: Convergence, row: Row, result: Result, other: Expr, p: float) -> None:
    """Enter in `row` the norms of `result.u - other`, which are taken on the result's mesh."""
    u, mesh = result.u, result.u.function_space().mesh()
    difference, dimension = u - converter(mesh)(other), mesh.geometric_dimension
    errors = {"l2": lebesgue_norm(difference), "w1p": broken_norm(difference, p)}
    if not all(map(math.isfinite, errors.values())):
        raise ValueError("the error is not finite: exact or its gradient is undefined somewhere")
    # Newton's method stops by the energy, which is quadratic in the error. With a factorisation its
    # last step leaves only rounding, but a Krylov solver leaves some of that error.
    share = HALF_THE_DIGITS if result.krylov_iterations else AMPLIFIED
    # These are the norms of a function with the size of u that varies over the body's length.
    size = volume(mesh)
    scales = {"l2": size**0.5, "w1p": size ** (1 / p) * (1 + size ** (-1 / dimension))}
    for norm, error in errors.items():
        set_error(study, row, norm, error, share * maximum(u) * scales[norm], dimension)


def _labelled(problem: Problem, methods: object) -> dict[str, Method]:
    """Return the checked methods by their labels, each with a fixed degree."""
    methods = [methods] if isinstance(methods, Method) else methods
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise TypeError(
            f"methods must be a Method, or a sequence or mapping of them, not {methods!r:.40}"
        )
    fixed = []
    for given in methods.values() if isinstance(methods, Mapping) else methods:
        method = checked_method(problem, given)
        fixed.append(
            with_degree(method, first_degree(problem)) if method.degree == "auto" else method
        )
    if isinstance(methods, Mapping):
        labels = [str(label) for label in methods]
    else:
        names = [_name_of(method) for method in fixed]
        labels = [f"{n} ({i})" if names.count(n) > 1 else n for i, n in enumerate(names, 1)]
    if not labels:
        raise ValueError("methods is empty")
    if len(set(labels)) < len(labels) or not all(t.strip() and t.isprintable() for t in labels):
        raise ValueError(f"the labels must be distinct, and each one line of text: {labels!r:.80}")
    return dict(zip(labels, fixed, strict=True))


def _name_of(method: Method) -> str:
    """Return the scheme, followed by each setting that differs from the default."""
    parts: list[str] = [method.scheme]
    for name, value in vars(method).items():
        if name != "scheme" and value != getattr(Method(), name):
            text = f"{value:g}" if isinstance(value, float) else value
            parts.append("own penalty" if isinstance(value, Penalty) else f"{name} {text}")
    return ", ".join(parts)


def _checked_exact(
    exact: Data | Callable[[Expr], Data], mesh: fd.MeshGeometry, shape: tuple[int, ...]
) -> Expr:
    """Return the exact solution as a UFL expression on `mesh`."""
    if callable(exact) and not isinstance(exact, Expr):
        if not takes_arguments(exact, 1):
            raise TypeError("exact must take one argument, the coordinates: lambda x: sin(x[0])")
        exact = exact(fd.SpatialCoordinate(mesh))
    solution = as_expression("exact", exact, mesh)
    if solution.ufl_shape != shape:
        raise ValueError(f"exact has shape {solution.ufl_shape}, but the unknown has shape {shape}")
    return solution


def _require_room(
    mesh: fd.MeshGeometry, method: Method, shape: tuple[int, ...], refinements: int, is_direct: bool
) -> None:
    """Refuse a number of refinements whose finest mesh cannot fit the memory."""
    require_integer("refinements", refinements, 1)
    most = max(most_unknowns(mesh, method, shape, factorises=is_direct), 1)
    fitting = int(math.log2(most / unknowns(mesh, method, shape)) / mesh.geometric_dimension)
    if refinements > fitting:
        raise ValueError(
            f"too many refinements: each multiplies the unknowns by {2**mesh.geometric_dimension}, "
            f"and at degree {method.degree} at most {max(fitting, 0)} of them fit the memory"
        )
