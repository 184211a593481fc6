# This is the list of public names. Type checkers read it, and so does __init__.py at run time.

from .dg.accuracy.bounds.enclosure import energy_bounds as energy_bounds
from .dg.assembly.norms import broken_norm as broken_norm
from .dg.assembly.norms import broken_seminorm as broken_seminorm
from .dg.assembly.norms import jump_seminorm as jump_seminorm
from .dg.assembly.norms import lebesgue_norm as lebesgue_norm
from .dg.following import follow as follow
from .dg.meshes.names import by_region as by_region
from .dg.meshes.names import measure as measure
from .dg.meshes.reading import read_mesh as read_mesh
from .dg.method.lifting import discrete_gradient as discrete_gradient
from .dg.method.lifting import lifting as lifting
from .dg.method.settings import Method as Method
from .dg.method.settings import Penalty as Penalty
from .dg.minimisation import minimise as minimise
from .dg.problem.densities import linear_elasticity as linear_elasticity
from .dg.problem.densities import neo_hookean as neo_hookean
from .dg.problem.densities import power_density as power_density
from .dg.problem.problem import Problem as Problem
from .dg.results.error import AccuracyWarning as AccuracyWarning
from .dg.results.forces import moment as moment
from .dg.results.forces import reaction as reaction
from .dg.results.forces import stress as stress
from .dg.results.result import AccuracyError as AccuracyError
from .dg.results.result import MinimisationError as MinimisationError
from .dg.results.result import Result as Result
from .dg.solvers.solve import discrete_energy as discrete_energy
from .dg.studying import convergence as convergence

__version__: str
