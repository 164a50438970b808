"""Steady flow on tetrahedra beside linear finite elements, at equal error in the flux.

The pressure is a sine wave in the unit cube, under the tensor of `full`. The error is the root mean square, over the
cells, of a cell's velocity less the exact one at its centre.
"""

import subprocess
from dataclasses import dataclass
from pathlib import Path

import h5py
import meshio
import numpy as np
import problem
import runs

WAVES = np.array([3.0, 2.0, 4.0])
TENSOR = problem.unit_tensor("full", problem.DIP)
CUBE = 'SetFactory("OpenCASCADE");\nBox(1) = {{0, 0, 0, 1, 1, 1}};\nMesh.MeshSizeMax = {size};\nMesh.MeshSizeMin = {size};\n'
CASE = f"""
mesh.file = "cube.msh"
fluid = {{ density = 1, viscosity = 1 }}
rock = {{ porosity = 0.2, permeability = 1, anisotropy = {TENSOR.tolist()} }}
boundary = [{{ on = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"], pressure = "sin(3*x + 2*y + 4*z)" }}]
source = [{{ rate_per_volume = "{WAVES @ TENSOR @ WAVES} * sin(3*x + 2*y + 4*z)" }}]
time.steady = true
output.fields = ["pressure", "velocity"]
"""


@dataclass
class Attempt:
    cells: int
    seconds: float
    error: float


def attempt(seconds: float, centres: np.ndarray, velocity: np.ndarray) -> Attempt:
    exact = -np.outer(np.cos(centres @ WAVES), TENSOR @ WAVES)
    return Attempt(len(centres), seconds, float(np.linalg.norm(velocity - exact) / np.linalg.norm(exact)))


def both(program: Path, size: float, work: Path) -> tuple[Attempt, Attempt]:
    """Ours and FEniCSx's, on tetrahedra of this size."""
    (work / "cube.geo").write_text(CUBE.format(size=size))
    (work / "cube.toml").write_text(CASE)
    subprocess.run(["gmsh", "-3", "-bin", "-v", "1", "cube.geo"], cwd=work, check=True)
    mesh = meshio.gmsh.read(work / "cube.msh")
    cells = mesh.cells_dict["tetra"].astype(np.int64)
    np.savez(work / "cube.npz", points=mesh.points, cells=cells, tensor=TENSOR, waves=WAVES)
    seconds = runs.measure([program, "cube.toml", "--threads", 1], work).seconds
    with h5py.File(work / "cube.out/solution.vtkhdf") as file:
        ours = attempt(seconds, mesh.points[cells].mean(axis=1), file["VTKHDF/CellData/velocity"][-len(cells) :])
    # Debian's FEniCSx belongs to the system's Python. The first run compiles the forms.
    line = ["/usr/bin/python3", runs.HERE / "fenics_peer.py", "cube.npz", "fenics.npz"]
    seconds = min(runs.measure(line, work).seconds for _ in range(2))
    return ours, attempt(seconds, **np.load(work / "fenics.npz"))


def seconds_at(error: float, coarse: Attempt, fine: Attempt) -> float:
    """By the order between two attempts, and their time for a further cell."""
    order = np.log(coarse.error / fine.error) / np.log(fine.cells / coarse.cells)
    cells = fine.cells * (fine.error / error) ** (1 / order)
    return float(fine.seconds + (cells - fine.cells) * (fine.seconds - coarse.seconds) / (fine.cells - coarse.cells))
