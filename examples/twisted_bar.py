"""This example twists a neo-Hookean bar in 3D by a right angle, and writes twisted_bar.pvd."""

import firedrake as fd

from paper_repro import Problem, minimise, neo_hookean

HELD, TURNED = 5, 6  # the faces z = 0 and z = 4

mesh = fd.BoxMesh(3, 3, 12, 1, 1, 4)
x = fd.SpatialCoordinate(mesh)
turned = fd.as_vector([1 - x[1], x[0], x[2]])
problem = Problem(mesh, neo_hookean(mu=1, kappa=5), growth=2, dirichlet={HELD: x, TURNED: turned})
result = minimise(problem)
result.write_vtk("twisted_bar.pvd")

volume = fd.assemble(fd.det(fd.grad(result.u)) * fd.dx)
fd.PETSc.Sys.Print(f"energy {result.energy:.4f}, volume {volume:.3f} of 4 at rest")
