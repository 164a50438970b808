"""The problem of elements.py by FEniCSx: linear elements, conjugate gradients and BoomerAMG.

/usr/bin/python3 fenics_peer.py MESH.npz RESULT.npz
"""

import sys

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI


def main() -> None:
    given = np.load(sys.argv[1])
    shape = ufl.Mesh(ufl.VectorElement("Lagrange", ufl.tetrahedron, 1))
    domain = mesh.create_mesh(MPI.COMM_WORLD, given["cells"], given["points"], shape)
    tensor, waves = ufl.as_matrix(given["tensor"].tolist()), given["waves"]
    space = fem.FunctionSpace(domain, ("Lagrange", 1))
    held = fem.Function(space)
    held.interpolate(lambda x: np.sin(waves @ x))
    outer = mesh.locate_entities_boundary(domain, 2, lambda x: np.full(x.shape[1], True))
    condition = fem.dirichletbc(held, fem.locate_dofs_topological(space, 2, outer))
    p, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    angle = ufl.dot(ufl.as_vector(waves.tolist()), ufl.SpatialCoordinate(domain))
    source = float(waves @ given["tensor"] @ waves) * ufl.sin(angle)
    options = {"ksp_type": "cg", "ksp_rtol": 1e-8, "pc_type": "hypre", "pc_hypre_boomeramg_strong_threshold": 0.5}
    form = ufl.dot(tensor * ufl.grad(p), ufl.grad(v)) * ufl.dx
    pressure = LinearProblem(form, source * v * ufl.dx(degree=2), [condition], petsc_options=options).solve()
    in_cells = fem.VectorFunctionSpace(domain, ("DG", 0))
    velocity = fem.Function(in_cells)
    velocity.interpolate(fem.Expression(-tensor * ufl.grad(pressure), in_cells.element.interpolation_points()))
    np.savez(sys.argv[2], centres=in_cells.tabulate_dof_coordinates(), velocity=velocity.x.array.reshape(-1, 3))


if __name__ == "__main__":
    main()
