"""This module defines what `follow` returns: the results along a load path."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, overload

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from pyadjoint import stop_annotating

from ..common.collective import on_first_rank
from ..problem.conditions import Markers
from ..problem.problem import Problem
from .forces import energy_slope, reaction, scales_only_loads
from .paraview import write_pvd
from .result import Result, fields_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LoadPath(Sequence[Result]):
    """A load path is a sequence with a `Result` for each value of a parameter λ.

    `follow` makes it. The stress, reactions and pictures of `path[k]` are those of its own value
    of λ. Under MPI, every rank has to call each method. docs/paths.md has more.

    Attributes:
        values: The value of λ for each result.
        jumps: The values of λ at which a branch ended and the body snapped to another minimum, in
            the order of the path.
    """

    def __init__(
        self,
        results: Sequence[Result],
        values: Sequence[float],
        jumps: Sequence[tuple[int, float]],
        parameter: fd.Constant,
    ) -> None:
        """Collect the results. Each of the `jumps` has the count of results before it and its λ."""
        self._results, self._parameter = tuple(results), parameter
        self._breaks = [count for count, _ in jumps]
        self.values = list(values)
        self.jumps = [value for _, value in jumps]

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        ends = f", from {self.values[0]:g} to {self.values[-1]:g}" if self else ""
        jumps = ", ".join(f"{value:.4g}" for value in self.jumps) or "none"
        return f"Path of {len(self)} results{ends}\n  jumps: {jumps}"

    @stop_annotating()
    def forces(self, marker: Markers | None = None) -> NDArray[np.float64]:
        """Return for each result the derivative dE/dλ of its energy, or a reaction.

        If λ moves a support, dE/dλ is the force that works on that motion. If λ scales the loads,
        it is minus the work that the loads for λ = 1 do on the displacement.

        Args:
            marker: The support whose `reaction` is wanted, in place of dE/dλ.

        Returns:
            An array with a number for each result. For the reactions of a vector u, it has the
            shape (results, components).

        Raises:
            ValueError: The mesh was moved after the solves, or `reaction` refuses the marker or
                a result.
        """
        if marker is None:
            return np.array([energy_slope(_problem(one), one, self._parameter) for one in self])
        return np.array([reaction(_problem(one), one, marker) for one in self])

    def plot(
        self,
        path: str | Path | None = None,
        marker: Markers | None = None,
        axes: "Axes | None" = None,
    ) -> "Figure":
        """Draw the `forces` against λ with matplotlib, with a dotted line at each jump.

        If λ only scales loads, the picture shows -dE/dλ, which is the displacement along them.

        Args:
            path: A file in which rank 0 saves the picture. Its ending chooses the format.
            marker: The support whose reaction is drawn, in place of dE/dλ.
            axes: The matplotlib axes to draw in, in place of a new figure.

        Returns:
            The matplotlib figure.

        Raises:
            ValueError: The path is empty, `axes` are three-dimensional, or `forces` raises it.
            TypeError: `axes` is not one matplotlib `Axes`.
        """
        from . import pictures

        self._require_results()
        axes, forces = pictures.checked_axes(axes, 2), self.forces(marker)
        label = "force, dE/dλ" if marker is None else f"reaction on {marker!r}"
        if marker is None and scales_only_loads(_problem(self[0]), self[0], self._parameter):
            forces, label = -forces, "displacement along the load, -dE/dλ"
        pictures.draw_path(axes, self.values, forces, self._breaks, self.jumps)
        axes.set(xlabel="parameter λ", ylabel=pictures.as_text(label))
        figure = pictures.figure_of(axes)
        if path is not None:
            on_first_rank(self[0].u.comm, lambda: figure.savefig(path, dpi=200))
        return figure

    @stop_annotating()
    def write_vtk(self, path: str | Path) -> None:
        """Write the path for ParaView, as one time series.

        Each step has the field `parameter`, and the fields of `Result.write_vtk` with the problem.
        The time of a step is λ if the values rise, and otherwise the index of the result. A failure
        is raised on all ranks, and leaves earlier files whole.

        Args:
            path: The name of the file, which ends in `.pvd`. Missing folders are made.

        Raises:
            OSError: The files cannot be written.
            ValueError: The load path is empty, or `path` has another ending.
            ModuleNotFoundError: VTK is not installed.
        """
        self._require_results()
        mesh = self[0].u.function_space().mesh()
        level = fd.Function(fd.FunctionSpace(mesh, "DG", 0), name="parameter")
        rises = all(first < second for first, second in pairwise(self.values))

        def steps() -> Iterator[tuple[float, list[fd.Function]]]:
            for count, (value, result) in enumerate(zip(self.values, self, strict=True)):
                level.dat.data[:] = value
                fields = [result.u, *fields_of(_problem(result), result), level]
                yield value if rises else count, fields

        write_pvd(path, mesh.comm, steps())

    def _require_results(self) -> None:
        if not self:
            raise ValueError("this path has no results, since its first solve did not end")


def _problem(result: Result) -> Problem:
    problem = result.problem
    assert problem is not None
    return problem
