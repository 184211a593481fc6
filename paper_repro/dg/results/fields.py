"""Fields that follow from u and its problem: the stress and the displacement."""

import firedrake as fd

from ..assembly.energy import Energy
from ..assembly.sampled import SampledPart
from ..fem.evaluation import interpolate
from ..fem.spaces import function_space, modal_space, reexpanded


def projected_stress(samples: SampledPart, degree: int) -> fd.Function:
    """Return the stress of a minimiser of this `degree`, in the modal basis of one degree less.

    It is the stress that the discrete equations balance: the mean of ∂W/∂F over the samples, with
    the quadrature and the smoothing of the solve. In a nearly incompressible solid, each sample
    alone has false pressures, and so have the points between those of the quadrature.
    """
    mean = samples.mean_stress()
    return reexpanded(mean, modal_space(mean.function_space().mesh(), degree - 1, mean.ufl_shape))


def stress_field(samples: SampledPart, degree: int) -> fd.Function:
    """Return the same stress in Firedrake's usual DG space."""
    modal = projected_stress(samples, degree)
    nodal = function_space(modal.function_space().mesh(), "DG", degree - 1, modal.ufl_shape)
    return interpolate(fd.Function(nodal, name="stress"), modal)


def displacement(energy: Energy, u: fd.Function) -> fd.Function | None:
    """u, or u - x for a deformation. None if u moves no body."""
    problem = energy.problem
    if problem.shape != (problem.mesh.geometric_dimension,):
        return None
    moved = u - fd.SpatialCoordinate(problem.mesh) if energy.data.rest.any() else u
    return interpolate(fd.Function(u.function_space(), name="displacement"), moved)
