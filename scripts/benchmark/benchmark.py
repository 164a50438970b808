"""Times mfmfe-par beside its peers, and prints the tables of docs/performance.md. Start it by scripts/benchmark.sh."""

import argparse
import math
import os
import subprocess
import tempfile
from pathlib import Path

import elements
import geomodels
import h5py
import meshio
import numpy as np
import problem
import regional
import runs
from runs import Measured

ROOT = Path(__file__).resolve().parents[2]
PHASES = ["mesh", "partition", "assembly", "linear_setup", "linear_solve", "output"]
# A box of 400 x 400 x 100 m, for Gmsh.
BLOCK = 'SetFactory("OpenCASCADE");\nBox(1) = {{0, 0, 0, 400, 400, 100}};\nMesh.MeshSizeMax = {size};\nMesh.MeshSizeMin = {size};\n'
HARDER = """
mesh = {mesh}
fluid = {{ density = 1000, viscosity = 1e-3, compressibility = 4e-10, reference_pressure = 3e7 }}
initial.pressure = 3e7
source = [{{ at = [10, 10, 50], rate = 0.5 }}, {{ at = [390, 390, 50], rate = -0.5 }}]
time = {{ end = 3e4, step = 3e3 }}
[rock]
porosity = 0.2
permeability.lognormal = {{ median = 1e-13, variance = 4, range = [100, 100, 25], smoothness = 0.5, seed = {seed} }}
anisotropy = {tensor}
"""


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


class Benchmark:
    def __init__(self, options: argparse.Namespace, work: Path) -> None:
        self.options, self.work = options, work
        self.ratios: list[tuple[str, str]] = []
        heading("Run", "Cells", "Seconds", *PHASES, "Bytes a cell", "Newton", "Linear", "Off ours by")

    def ours(
        self, name: str, case: Path, *flags: str, ranks: int = 1, threads: int = 1, once: bool = False
    ) -> Measured:
        repeats = 1 if once else self.options.repeats
        run = runs.ours(self.options.program, case, *flags, ranks=ranks, threads=threads, repeats=repeats)
        summary = run.summary
        phases = [f"{summary['seconds'][phase]:.2f}" for phase in PHASES]
        memory = f"{ranks * summary['peak_memory_bytes']['mean'] / summary['cells']:.0f}"
        iterations = summary["newton_iterations"], summary["linear_iterations"]
        row(name, f"{summary['cells']:,}", f"{run.seconds:.2f}", *phases, memory, *iterations, "")
        return run

    def peer(self, name: str, theirs: Measured, own: Measured) -> float:
        """How many times as long as ours the peer took."""
        cells, difference = len(own.answer), np.linalg.norm(theirs.answer - own.answer) / np.linalg.norm(own.answer)
        memory = f"{theirs.peak_bytes / cells:.0f}"
        row(name, f"{cells:,}", f"{theirs.seconds:.2f}", *[""] * len(PHASES), memory, "", "", f"{difference:.1e}")
        return theirs.seconds / own.seconds

    def write(self, cells: list[int]) -> tuple[problem.Problem, Path]:
        folder = self.work / "x".join(map(str, cells))
        p = problem.Problem(cells[0], cells[1], cells[2], self.options.seed)
        if not folder.exists():
            folder.mkdir()
            problem.write_cases(p, folder)
        return p, folder

    def peers(self) -> None:
        tools, (p, folder) = self.options.tools, self.write(self.options.cells)
        for kind in ("diag", "full"):
            own = self.ours(f"`{kind}`", folder / f"{kind}.toml")
            ratio = self.peer(f"hypre's solves, `{kind}`", runs.hypre(tools / "amg_bench", p, kind, folder), own)
            self.ratios.append((f"Our whole run over hypre's solves alone, `{kind}`", f"{1 / ratio:.2f}"))
            if kind == "diag":
                ratio = self.peer("MODFLOW 6, `diag`", runs.modflow(tools / "mf6/bin/mf6", p, kind, folder), own)
                self.ratios.append(("Faster than MODFLOW 6, `diag`", f"{ratio:.1f}×"))
                ratio = self.peer("OPM Flow, `diag`", runs.flow(Path("flow"), p, folder), own)
                self.ratios.append(("Faster than OPM Flow, `diag`", f"{ratio:.1f}×"))
        p, folder = self.write([64, 64, 32])
        own = self.ours("`full`", folder / "full.toml")
        ratio = self.peer("MODFLOW 6 with XT3D, `full`", runs.modflow(tools / "mf6/bin/mf6", p, "full", folder), own)
        self.ratios.append(("Faster than MODFLOW's XT3D, `full`, 64×64×32", f"{ratio:.1f}×"))

    def regional(self) -> None:
        folder, (nx, ny, nz) = self.work / "regional", self.options.cells
        columns = math.ceil(math.sqrt(nx * ny * nz / len(regional.LAYERS)))
        own = self.ours("Regional aquifer", regional.write(folder, columns, self.options.seed))
        theirs = runs.measure([self.options.tools / "mf6/bin/mf6"], folder / "mf6")
        heads = regional.last_heads(folder)
        own.answer, theirs.answer = own.heads - heads.min(), heads - heads.min()
        ratio = self.peer("MODFLOW 6, regional aquifer", theirs, own)
        self.ratios.append(("Faster than MODFLOW 6, regional aquifer", f"{ratio:.1f}×"))

    def machine(self) -> None:
        (_, folder), (_, tenth) = (
            self.write(self.options.cells),
            self.write([round(n / 10 ** (1 / 3)) for n in self.options.cells]),
        )
        for kind in ("diag", "full"):
            case = folder / f"{kind}.toml"
            one = self.ours(f"`{kind}`", case)
            threads = self.ours(f"`{kind}`, 2 threads", case, threads=2)
            ceiling = 2 * one.seconds / runs.two_at_once(self.options.program, case, self.options.repeats)
            small = self.ours(f"`{kind}`", tenth / f"{kind}.toml")
            product = runs.ours(self.options.program, case, "--time-product").summary["product_bytes_per_second"]
            bandwidth, growth = runs.triad(self.options.tools / "triad"), one.summary["cells"] / small.summary["cells"]
            self.ratios += [
                (f"Peak bytes a cell, `{kind}`", f"{one.peak_bytes / one.summary['cells']:.0f}"),
                (
                    f"Matrix product, share of the triad's {bandwidth / 1e9:.0f} GB/s, `{kind}`",
                    f"{product / bandwidth:.0%}",
                ),
                (f"Two threads over one, `{kind}`", f"{one.seconds / threads.seconds:.2f}×"),
                (f"The work of two separate runs at once over that of one, `{kind}`", f"{ceiling:.2f}×"),
                (
                    f"Time a cell over that of a tenth as many cells, `{kind}`",
                    f"{one.seconds / small.seconds / growth:.2f}",
                ),
            ]

    def real(self) -> None:
        if not self.options.data:
            print("The real models are left out: set MFMFE_DATA, as docs/contributing.md says.")
            return
        for name in geomodels.MODELS:
            folder = self.work / name
            geomodels.write(name, self.options.data / "geomodels", folder)
            flow = runs.measure(["flow", "WATER.DATA", *geomodels.FLOW_OPTIONS], folder)
            row(f"OPM Flow, {name}", "", f"{flow.seconds:.2f}", *[""] * (len(PHASES) + 4))
            for flux in ("multipoint", "two-point"):
                own = self.ours(f"{name}, {flux}", folder / "water.toml", f"--set=solver.flux={flux}")
                self.ratios.append((f"Faster than OPM Flow, {name}, {flux}", f"{flow.seconds / own.seconds:.1f}×"))

    def harder_cases(self) -> dict[str, Path]:
        if not (self.work / "block.msh").exists():
            (self.work / "block.geo").write_text(BLOCK.format(size=6.2))
            subprocess.run(["gmsh", "-3", "-bin", "-v", "1", "block.geo"], cwd=self.work, check=True)
        meshes = {
            "box": "{ cells = [80, 80, 40], size = [400, 400, 100] }",
            "bent hexahedra": '{ cells = [80, 80, 40], size = [400, 400, 100], distortion = "random" }',
            "unstructured tetrahedra": '{ file = "block.msh" }',
        }
        cases, tensor = {}, problem.unit_tensor("full", problem.DIP).tolist()
        for name, mesh in meshes.items():
            cases[name] = self.work / f"{name}.toml"
            cases[name].write_text(HARDER.format(mesh=mesh, seed=self.options.seed, tensor=tensor))
        return cases

    def shapes(self) -> None:
        cases = self.harder_cases()
        own = {name: self.ours(name, case) for name, case in cases.items()}
        each = {name: run.seconds / run.summary["cells"] for name, run in own.items()}
        for name in ("bent hexahedra", "unstructured tetrahedra"):
            self.ratios += [
                (f"Time a cell over that of the box, {name}", f"{each[name] / each['box']:.2f}"),
                (f"Peak bytes a cell, {name}", f"{own[name].peak_bytes / own[name].summary['cells']:.0f}"),
            ]
        runs.measure([self.options.program, cases["bent hexahedra"], "-o", "mesh.out", "--set=time.end=1"], self.work)
        with h5py.File(self.work / "mesh.out/solution.vtkhdf") as file:
            points, cells = file["VTKHDF/Points"][:], file["VTKHDF/Connectivity"][:].reshape(-1, 8)
        meshio.gmsh.write(self.work / "bent.msh", meshio.Mesh(points, [("hexahedron", cells)]))
        from_file = self.ours("the same bent hexahedra from a file", cases["box"], '--set=mesh={file="bent.msh"}')
        self.ratios.append(
            ("A mesh file over the same mesh generated", f"{from_file.seconds / own['bent hexahedra'].seconds:.2f}")
        )

    def elements(self) -> None:
        ours, theirs = zip(
            *(elements.both(self.options.program, size, self.work) for size in (0.05, 0.025)), strict=True
        )
        for name, attempts in {"a sine wave": ours, "FEniCSx, a sine wave": theirs}.items():
            for attempt in attempts:
                blanks = [""] * (len(PHASES) + 4)
                row(f"{name}, flux error {attempt.error:.1e}", f"{attempt.cells:,}", f"{attempt.seconds:.2f}", *blanks)
        error = theirs[1].error
        self.ratios += [
            ("FEniCSx's time over ours, on the same tetrahedra", f"{theirs[1].seconds / ours[1].seconds:.2f}"),
            (
                f"The same at a flux error of {error:.1e}",
                f"{theirs[1].seconds / elements.seconds_at(error, *ours):.2f}",
            ),
        ]

    def harder(self) -> None:
        cases = self.harder_cases()
        del cases["box"]
        if self.options.spe10:
            cases["SPE10 with wells"] = self.work / "spe10.toml"
            cases["SPE10 with wells"].write_text((ROOT / "cases/spe10-five-spot.toml").read_text())
            (self.work / "SPE10MODEL2_PERM.INC").symlink_to(self.options.spe10)
        for name, case in cases.items():
            own = self.ours(name, case, once=True)
            other = self.ours(f"{name}, with hypre", case, "--set=solver.preconditioner=hypre", once=True)
            self.ratios.append(
                (f"Our multigrid's run over the `hypre` build's, {name}", f"{own.seconds / other.seconds:.2f}")
            )

    def as_mesh_file(self, p: problem.Problem, box: Path) -> Path:
        """The same case with its mesh in a binary Gmsh file."""
        index = np.arange((p.nx + 1) * (p.ny + 1) * (p.nz + 1)).reshape(p.nz + 1, p.ny + 1, p.nx + 1)
        points = np.stack(np.unravel_index(index.ravel(), index.shape)[::-1], axis=1) * problem.H
        ring = [(0, 0), (0, 1), (1, 1), (1, 0)]
        corners = [index[k : k + p.nz, j : j + p.ny, i : i + p.nx].ravel() for k in (0, 1) for j, i in ring]
        meshio.gmsh.write(box.with_suffix(".msh"), meshio.Mesh(points, [("hexahedron", np.stack(corners, axis=1))]))
        case, text = box.with_name("file.toml"), box.read_text()
        case.write_text(f'mesh.file = "{box.stem}.msh"\n' + text[text.index("[fluid]") :])
        return case

    def ranks(self) -> None:
        """Iterations and memory on 64 ranks. With fewer cores than that, the times mean nothing."""
        p, folder = self.write(self.options.cells)
        idle = self.ours("an idle rank, of 64", self.write([4, 4, 4])[1] / "full.toml", ranks=64, once=True)
        for name, case in [("box", folder / "full.toml"), ("mesh file", self.as_mesh_file(p, folder / "full.toml"))]:
            one, two, many = (self.ours(f"`full` as a {name}, -n {n}", case, ranks=n, once=n > 2) for n in (1, 2, 64))
            memory, traffic, iterations = (
                many.summary[key] for key in ("peak_memory_bytes", "traffic", "linear_iterations")
            )
            share = (memory["max"] - idle.summary["peak_memory_bytes"]["mean"]) / one.summary["peak_memory_bytes"][
                "max"
            ]
            self.ratios += [
                (f"Two ranks over one, mpirun included, {name}", f"{one.seconds / two.seconds:.2f}×"),
                (
                    f"Linear iterations of 64 ranks over one, {name}",
                    f"{iterations / one.summary['linear_iterations']:.2f}",
                ),
                (f"Largest rank's memory over the mean, {name}", f"{memory['max'] / memory['mean']:.2f}"),
                (f"Its memory for the problem, as a share of the serial run's, {name}", f"{share:.1%}"),
                (f"Largest halo, {name}", f"{many.summary['halo_cells']['max']:,} cells"),
                *(
                    (f"Busiest rank's {key} an iteration, {name}", f"{traffic[key] / iterations:,.1f}")
                    for key in traffic
                ),
            ]
        small = self.ours("`full`", self.write([round(n / 4) for n in self.options.cells])[1] / "full.toml", once=True)
        growth = iterations / small.summary["linear_iterations"]
        self.ratios.append(("Linear iterations of 64 ranks over one, at equal cells a rank", f"{growth:.2f}"))

    def ensemble(self) -> None:
        """On two cores. The shell's loop keeps a serial run going on each, which is its fastest way."""
        program, members = self.options.program, 40
        for name in ("a", "d"):
            case = ROOT / f"cases/paper/five-spot-matern-{name}.toml"
            loop = runs.loop(program, case, members, self.work)
            few, many = (runs.ensemble(program, case, count, self.work) for count in (members, 10 * members))
            seconds = f"{loop:.2f}, {few.seconds:.2f} and {many.seconds:.2f}"
            self.ratios += [
                (f"Seconds of a loop of {members}, and of {members} and {10 * members} members, ({name})", seconds),
                (f"Members a second over those of the loop, ({name})", f"{10 * loop / many.seconds:.1f}×"),
                (f"Time of ten times the members, ({name})", f"{many.seconds / few.seconds:.1f}"),
                (f"Peak memory of ten times the members, ({name})", f"{many.peak_bytes / few.peak_bytes:.2f}"),
            ]

    def large(self) -> None:
        one = self.ours("`full`", self.write(self.options.cells)[1] / "full.toml")
        ten = self.ours(
            "`full`", self.write([round(n * 10 ** (1 / 3)) for n in self.options.cells])[1] / "full.toml", once=True
        )
        growth = ten.seconds / ten.summary["cells"] / (one.seconds / one.summary["cells"])
        self.ratios.append(("Time a cell at ten times the cells, `full`", f"{growth:.2f}"))


def main() -> None:
    def path(text: str) -> Path:
        return Path(text).resolve()

    parts = ["real", "peers", "regional", "shapes", "elements", "machine", "harder", "ranks", "ensemble", "large"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=path, required=True, help="mfmfe-par, built with the hypre feature")
    parser.add_argument("--tools", type=path, required=True, help="the folder with amg_bench, triad and mf6")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--cells", type=int, nargs=3, default=[100, 100, 100])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=3, help="of our runs on the boxes; the median counts")
    parser.add_argument("--data", type=path, default=os.environ.get("MFMFE_DATA"), help="default: $MFMFE_DATA")
    parser.add_argument("--spe10", type=path, help="the include file with the permeability of SPE10 model 2")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        benchmark = Benchmark(options, Path(work))
        for part in options.parts:
            getattr(benchmark, part)()
    heading("Measure", "Value")
    for ratio in benchmark.ratios:
        row(*ratio)


if __name__ == "__main__":
    main()
