#!/usr/bin/env python3
"""Regenerates the paper's tables and figures, and the other tables of docs/verification.md.

It needs numpy, scipy, h5py and matplotlib. The tables are printed, and written to tables.md beside the figures.
"""

import argparse
import csv
import os
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, product
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from scipy.special import gamma, kv

ROOT = Path(__file__).resolve().parent.parent
NORMS = {"pressure": "E^p", "pressure_centre": "Ê^p", "velocity": "E^u", "velocity_face": "Ê^u"}
TABLES = {
    "smooth": "Table 1: smooth meshes",
    "kershaw": "Table 2: Kershaw meshes",
    "random-symmetric": "Table 3: random meshes, symmetric rule",
    "random-nonsymmetric": "Table 4: random meshes, non-symmetric rule",
}
TENSORS = {"constant": "(a) constant tensor", "piecewise": "(b) piecewise tensor"}
MATERN = {
    "matern-a": "(a) ν = 1.5, r = 0.3, σ² = 1",
    "matern-b": "(b) ν = 0.5, r = 0.3, σ² = 1",
    "matern-c": "(c) ν = 1.5, r = 0.1, σ² = 3",
    "matern-d": "(d) ν = 0.5, r = 0.1, σ² = 3",
}


def read_rows(path: Path) -> list[dict[str, str]]:
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def last_state(folder: Path) -> dict[str, np.ndarray]:
    """Its cell arrays, and the points and connectivity."""
    with h5py.File(folder / "solution.vtkhdf") as file:
        grid = file["VTKHDF"]
        arrays = {key: array[-grid["NumberOfCells"][0] :] for key, array in grid["CellData"].items()}
        return arrays | {key: grid[key][:] for key in ("Points", "Connectivity")}


@dataclass
class Runner:
    program: str
    ranks: int
    levels: int
    members: int
    output: Path

    def call(self, command: list[str], case: str, name: str, settings: Sequence[str]) -> Path:
        launcher = ["mpirun", "-n", str(self.ranks)] if self.ranks > 1 else []
        folder = self.output / "runs" / name
        line = [*launcher, self.program, *command, str(ROOT / "cases" / f"{case}.toml"), "--quiet", "-o", str(folder)]
        if subprocess.run(line + [f"--set={setting}" for setting in settings], check=False).returncode != 0:
            raise SystemExit(f"error: the run {name} failed")
        return folder

    def converge(
        self, case: str, name: str, levels: int, *settings: str, refine: str = "space"
    ) -> list[dict[str, str]]:
        command = ["converge", f"--levels={levels}", f"--refine={refine}"]
        return read_rows(self.call(command, case, name, settings) / "converge.csv")

    def run(self, case: str, name: str, *settings: str) -> dict[str, np.ndarray]:
        return last_state(self.call([], case, name, settings))

    def ensemble(self, case: str, name: str) -> Path:
        return self.call(["ensemble", f"--members={self.members}", "--overwrite"], case, name, [])


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in [header, *rows]]
    return "\n".join([f"### {title}", "", lines[0], "|---" * len(header) + "|", *lines[1:], ""])


def rates(level: dict[str, str]) -> list[str]:
    return [f"{float(level[f'{norm}_rate']):.2f}" for norm in NORMS]


def paper_tables(runner: Runner) -> Iterator[str]:
    published = read_rows(ROOT / "cases/paper/published.csv")
    for name, title in TABLES.items():
        theirs, rows = [row for row in published if row["case"] == name], []
        for ours, paper in zip(runner.converge(f"paper/{name}", name, runner.levels), theirs, strict=False):
            row = [paper["cells_a_side"]]
            for norm in NORMS:
                rate = ours[f"{norm}_rate"]
                row += [f"{float(ours[norm]):.3e}", paper[norm], f"{float(rate):.2f}" if rate else "–"]
            rows.append(row)
        yield table(title, ["N", *chain(*([symbol, "paper", "rate"] for symbol in NORMS.values()))], rows)


def auto_table(runner: Runner) -> Iterator[str]:
    rows = []
    for mesh in ("none", "smooth", "kershaw", "random"):
        settings = f"mesh.distortion={mesh}", "solver.quadrature=auto"
        last = runner.converge("paper/smooth", f"auto-{mesh}", runner.levels, *settings)[-1]
        rows.append([mesh, f"{int(last['cells']):,}", *rates(last)])
    yield table("Rates with `auto`", ["Distortion", "Cells", *NORMS.values()], rows)


def order_tables(runner: Runner) -> Iterator[str]:
    plane = [("plane", shape, "random", "auto") for shape in ("quad", "tri")]
    solid = [("solid", "hex", "smooth", "symmetric"), ("solid", "hex", "smooth", "auto")]
    solid += [("solid", shape, "random", "auto") for shape in ("hex", "tet", "wedge")]
    rows = []
    for case, shape, mesh, rule in plane + solid:
        levels = runner.levels if case == "plane" else max(runner.levels - 1, 2)
        settings = f"mesh.shape={shape}", f"mesh.distortion={mesh}", f"solver.quadrature={rule}"
        last = runner.converge(f"orders/{case}", f"{shape}-{mesh}-{rule}", levels, *settings)[-1]
        rows.append([shape, mesh, rule, f"{int(last['cells']):,}", *rates(last)])
    yield table("Rates on every shape", ["Shape", "Distortion", "Rule", "Cells", *NORMS.values()], rows)

    rows = []
    for scheme in ("backward-euler", "bdf2"):
        last = runner.converge("orders/time", scheme, min(runner.levels, 4), f"time.scheme={scheme}", refine="time")[-1]
        rows.append([scheme, last["dt"], *rates(last)[1:]])
    yield table("Rates in time", ["Scheme", "Step", *list(NORMS.values())[1:]], rows)


def field_table(runner: Runner) -> Iterator[str]:
    """Of fields with variance 1 and a range of 8 cells, over the cells, the axes and the seeds."""
    rows, lags, reach = [], (1, 4, 16), 8
    for (dimension, count), smoothness in product([(2, 256), (3, 48)], (0.5, 0.8, 1.5)):
        fields = []
        for seed in range(runner.levels):
            field = f"median = 1, variance = 1, range = {reach / count}, smoothness = {smoothness}, seed = {seed}"
            settings = [f"mesh.cells={[count] * dimension}", f"rock.permeability={{lognormal={{{field}}}}}"]
            settings += ["source=", "initial=", "time={steady=true}"]
            values = runner.run("paper/five-spot-matern-a", "field", *settings)["permeability"][:, 0]
            fields.append(np.log(values).reshape([count] * dimension))
        logs = np.array(fields)
        ratios = [np.mean(logs**2)]
        for lag in lags:
            along = (np.moveaxis(logs, axis + 1, 0) for axis in range(dimension))
            measured = np.mean([np.mean((values[lag:] - values[:-lag]) ** 2) / 2 for values in along])
            s = 2 * np.sqrt(smoothness) * lag / reach
            ratios.append(
                measured / (1 - 2 ** (1 - smoothness) / gamma(smoothness) * s**smoothness * kv(smoothness, s))
            )
        rows.append([f"{dimension}D", str(smoothness), *(f"{ratio:.3f}" for ratio in ratios)])
    header = ["Field", "ν", "Variance", *(f"Variogram at {lag / reach:g} r" for lag in lags)]
    yield table("Log-normal fields, measured over the formula", header, rows)


def draw_meshes(runner: Runner) -> Figure:
    figure, panels = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
    names = {"smooth": "(a) smooth", "kershaw": "(b) Kershaw", "random-symmetric": "(c) random"}
    for axes, (name, title) in zip(panels, names.items(), strict=True):
        mesh = runner.run(f"paper/{name}", name)
        outlines = mesh["Points"][mesh["Connectivity"].reshape(-1, 4), :2]
        axes.add_collection(PolyCollection(list(outlines), facecolors="none", edgecolors="black", linewidths=0.6))
        axes.set(title=title, aspect="equal", xticks=[], yticks=[])
    return figure


def draw_five_spots(states: dict[str, dict[str, np.ndarray]], with_rock: bool) -> Figure:
    columns = 2 + with_rock
    size = (3.7 * columns, 3.1 * len(states))
    figure, rows = plt.subplots(len(states), columns, figsize=size, layout="constrained", squeeze=False)
    for row, (label, state) in zip(rows, states.items(), strict=True):
        count = round(len(state["pressure"]) ** 0.5)
        centres = (np.arange(count) + 0.5) / count
        u, v, _ = state["velocity"].T.reshape(3, count, count).astype(float)
        pressure, speed = state["pressure"].reshape(count, count), np.log10(np.hypot(u, v))
        maps = [
            ("ln k", np.log(state["permeability"][:, 0]).reshape(count, count), "cividis", Normalize()),
            ("pressure", pressure, "coolwarm", TwoSlopeNorm(0)),
            # The flow stagnates in the closed corners, which would take up most of the scale.
            ("log10 of speed", speed, "viridis", Normalize(np.percentile(speed, 0.5))),
        ]
        for axes, (title, values, colours, scale) in zip(row, maps[-columns:], strict=True):
            image = axes.imshow(values, origin="lower", extent=(0, 1, 0, 1), cmap=colours, norm=scale)
            figure.colorbar(image, shrink=0.9, extend="min" if values is speed else "neither").ax.set_yscale("linear")
            axes.set(title=title, xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        row[0].set_ylabel(label)
        row[-2].contour(centres, centres, pressure, 40, colors="0.2", linewidths=0.4, linestyles="solid")
        row[-1].streamplot(centres, centres, u, v, color="white", density=0.7, linewidth=0.6, arrowsize=0.8)
        row[-1].set(xlim=(0, 1), ylim=(0, 1))
    return figure


def figures(runner: Runner) -> Iterator[str]:
    """Draws them all, and gives the table of the five-spots' pressures."""
    states = {name: runner.run(f"paper/five-spot-{name}", f"five-spot-{name}") for name in TENSORS | MATERN}
    drawings = {
        "meshes": draw_meshes(runner),
        "five-spot-tensors": draw_five_spots({TENSORS[name]: states[name] for name in TENSORS}, with_rock=False),
        "five-spot-matern": draw_five_spots({MATERN[name]: states[name] for name in MATERN}, with_rock=True),
        "five-spot": draw_five_spots({"": states["matern-c"]}, with_rock=True),
    }
    for name, figure in drawings.items():
        figure.savefig(runner.output / f"{name}.png", dpi=90)
    rows = [[name, *(f"{f(states[name]['pressure']):#.5g}" for f in (np.max, np.min, np.mean))] for name in TENSORS]
    yield table("Five-spot pressures", ["Tensor", "Maximum", "Minimum", "Mean"], rows)


def draw_spreads(states: dict[str, dict[str, np.ndarray]]) -> Figure:
    figure, rows = plt.subplots(2, len(states), figsize=(3.4 * len(states), 5.8), layout="constrained")
    for column, (label, state) in zip(rows.T, states.items(), strict=True):
        count = round(len(state["pressure_mean"]) ** 0.5)
        maps = [("pressure_mean", "coolwarm", TwoSlopeNorm(0)), ("pressure_deviation", "viridis", Normalize(0))]
        for axes, (name, colours, scale) in zip(column, maps, strict=True):
            values = state[name].reshape(count, count)
            image = axes.imshow(values, origin="lower", extent=(0, 1, 0, 1), cmap=colours, norm=scale)
            figure.colorbar(image, shrink=0.9).ax.set_yscale("linear")
            axes.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        column[0].set_title(label)
    rows[0, 0].set_ylabel("mean pressure")
    rows[1, 0].set_ylabel("its standard deviation")
    return figure


def spreads(runner: Runner) -> Iterator[str]:
    """Draws the pressure's mean and deviation over many draws of each random field, and gives those at the wells."""
    states, rows = {}, []
    for name, label in MATERN.items():
        states[label] = last_state(runner.ensemble(f"paper/five-spot-{name}", f"ensemble-{name}"))
        maps = states[label]["pressure_mean"], states[label]["pressure_deviation"]
        rows.append([label, *(f"{values[cell]:#.3g}" for cell in (0, -1) for values in maps)])
    draw_spreads(states).savefig(runner.output / "five-spot-spread.png", dpi=90)
    header = ["Field", "Mean at the source", "Its deviation", "Mean at the sink", "Its deviation"]
    yield table(f"Five-spot pressures of {runner.members:,} members", header, rows)


def main() -> None:
    built = ROOT / "target/release/mfmfe-par"
    default = os.environ.get("MFMFE_BINARY") or (str(built) if built.exists() else "mfmfe-par")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, default="paper.out", help="the folder for all results")
    parser.add_argument("--levels", type=int, default=5, choices=range(2, 6), help="of each table; the paper has 5")
    parser.add_argument("--members", type=int, default=200, help="draws of each random field, for its mean and spread")
    parser.add_argument("--ranks", type=int, default=1, help="more than 1 runs under mpirun")
    parser.add_argument("--program", default=default, help="the mfmfe-par to run")
    runner = Runner(**vars(parser.parse_args()))
    if not shutil.which(runner.program):
        parser.error(f"cannot find {runner.program}: build it with cargo build --release, or name it with --program")
    tables = []
    for part in (paper_tables, auto_table, order_tables, field_table, figures, spreads):
        for text in part(runner):
            print(text, flush=True)
            tables.append(text)
    (runner.output / "tables.md").write_text("\n".join(tables), encoding="utf-8")
    print(f"Wrote tables.md and the figures into {runner.output}")


if __name__ == "__main__":
    main()
