"""Draws the figures of in.flow_vs_md, and holds reweighted model averages against MD."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

Array = NDArray[np.float64]

TITLES = {"lj": "Lennard-Jones", "ic": "Cubic ice", "ih": "Hexagonal ice"}
LABELS = {"base": "base", "flow": "model", "md": "MD"}
COLOURS = {"base": "#E69F00", "flow": "#0072B2", "md": "black"}
MD_BLOCKS = 50


@dataclass
class Frames:
    energy: Array  # U / kT
    log_q: Array
    radii: Array
    rdf: Array  # [frames][radii]
    q6: Array


def read_frames(stem: Path, thermal_energy: float) -> Frames:
    _, energy, log_q = np.loadtxt(f"{stem}.frames", unpack=True)
    rows = [line.split() for line in Path(f"{stem}.rdf").read_text().splitlines()]
    bins = np.array([row[1:] for row in rows if len(row) == 3 and row[0] != "#"], dtype=float)
    bins = bins.reshape(len(energy), -1, 2)
    rows = [line.split() for line in Path(f"{stem}.lammpstrj").read_text().splitlines()]
    q6 = np.array([row[5] for row in rows if len(row) == 6 and row[0] != "ITEM:"], dtype=float)
    return Frames(energy / thermal_energy, log_q, bins[0, :, 0], bins[:, :, 1], q6)


class Crystal:
    def __init__(self, folder: Path, name: str) -> None:
        self.name = name
        self.length_unit = "σ" if name == "lj" else "Å"
        with h5py.File(folder / f"{name}.lbar.h5") as file:
            self.atoms = int(file["convention/atoms"][()])
            thermal_energy = float(file["convention/thermal_energy"][()])
            self.free_energy = float(file["estimate/value"][()])
            self.minus_log_z = (
                self.atoms * self.free_energy
                + np.log(file["convention/volume"][()] / self.atoms)
                - file["convention/log_wavelengths"][()]
            )
            self.works = {"flow": file["w_F"][:], "md": -file["w_R"][:]}
        self.frames = {key: read_frames(folder / f"{name}.{key}", thermal_energy) for key in LABELS}
        self.training = np.loadtxt(folder / f"{name}.training", unpack=True)

    def reweighted(self, values: Array) -> tuple[Array, Array]:
        """The Boltzmann mean of values [model frames][...], and its standard error."""
        work = self.frames["flow"].energy + self.frames["flow"].log_q
        weights = np.exp(work.min() - work)
        weights /= weights.sum()
        mean = weights @ values
        return mean, np.sqrt(weights**2 @ (values - mean) ** 2)


def block_average(values: Array) -> tuple[Array, Array]:
    means = np.array([block.mean(axis=0) for block in np.array_split(values, MD_BLOCKS)])
    return values.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(MD_BLOCKS)


def compare_averages(crystal: Crystal) -> None:
    flow, md = crystal.frames["flow"], crystal.frames["md"]
    ours, our_error = crystal.reweighted(flow.energy / crystal.atoms)
    theirs, their_error = block_average(md.energy / crystal.atoms)
    print(
        f"{crystal.name} beta U / N: reweighted model {ours:.4f} +- {our_error:.4f}, MD "
        f"{theirs:.4f} +- {their_error:.4f}: "
        f"{abs(ours - theirs) / np.hypot(our_error, their_error):.2f} standard errors apart"
    )
    filled = (md.rdf > 0).mean(axis=0) > 0.1  # nearly empty bins have no usable error
    ours, our_error = crystal.reweighted(flow.rdf[:, filled])
    theirs, their_error = block_average(md.rdf[:, filled])
    scores = (ours - theirs) / np.hypot(our_error, their_error)
    print(
        f"{crystal.name} g(r) in {len(scores)} bins: at most {abs(scores).max():.2f} and in the "
        f"root mean square {np.sqrt(np.mean(scores**2)):.2f} standard errors apart"
    )


def histogram(axes: Axes, values: Array, source: str, label: str, colour: str) -> None:
    """MD is an outline, and samples are filled."""
    low, high = np.quantile(values[np.isfinite(values)], [0.0005, 0.9995])
    density, edges = np.histogram(values, bins=40, range=(low, high), density=True)
    filled = source != "md"
    axes.stairs(density, edges, fill=filled, alpha=0.55 if filled else 1, color=colour, label=label)


def draw_energy(axes: Axes, crystal: Crystal) -> None:
    for source, frames in crystal.frames.items():
        histogram(axes, frames.energy / crystal.atoms, source, LABELS[source], COLOURS[source])
    axes.set(title="Energy", xlabel="βU / N", ylabel="density")


def draw_rdf(axes: Axes, crystal: Crystal) -> None:
    for source, frames in crystal.frames.items():
        style, width = ("--", 1) if source == "md" else ("-", 2)
        mean = frames.rdf.mean(axis=0)
        axes.plot(frames.radii, mean, style, lw=width, color=COLOURS[source], label=LABELS[source])
    axes.set(title="Radial distribution", xlabel=f"r / {crystal.length_unit}", ylabel="g(r)")
    axes.set_xlim(0.25 * frames.radii[-1], frames.radii[-1])


def draw_work(axes: Axes, crystal: Crystal) -> None:
    for source, direction in (("flow", "forward"), ("md", "reverse")):
        work = crystal.works[source] - crystal.minus_log_z
        histogram(axes, work, source, f"{LABELS[source]} ({direction})", COLOURS[source])
    axes.axvline(0, color="grey", lw=0.8)
    axes.set(title="Work", xlabel="βU + ln q + ln Z", ylabel="density")


def draw_density(axes: Axes, crystal: Crystal) -> None:
    for source, frames in crystal.frames.items():
        x, y = -frames.energy[:400] / crystal.atoms, frames.log_q[:400] / crystal.atoms
        size = 1 if source == "md" else 3
        axes.plot(x, y, ".", ms=size, color=COLOURS[source], label=LABELS[source])
    ends = np.array([x.min(), x.max()])
    exact = ends + crystal.minus_log_z / crystal.atoms
    axes.plot(ends, exact, color="grey", lw=0.8, label="exact", zorder=0)
    axes.set(title="Model density", xlabel="−βU / N", ylabel="ln q / N")


def draw_training(axes: Axes, crystals: list[Crystal]) -> None:
    for crystal, colour in zip(crystals, ("#009E73", "#CC79A7", "grey"), strict=False):
        step, loss, _ = crystal.training
        axes.semilogy(step, loss - crystal.free_energy, color=colour, label=TITLES[crystal.name])
    axes.set(title="Training", xlabel="step", ylabel="loss − βF / N")


def draw_q6(axes: Axes, crystals: list[Crystal]) -> None:
    for crystal, colour in zip(crystals, ("#009E73", "#CC79A7", "grey"), strict=False):
        histogram(axes, crystal.frames["flow"].q6, "flow", f"{TITLES[crystal.name]}, model", colour)
    for crystal in crystals:
        label = "MD" if crystal is crystals[0] else ""
        histogram(axes, crystal.frames["md"].q6, "md", label, COLOURS["md"])
    axes.set(title="Bond order", xlabel="neighbour-averaged q₆", ylabel="density")


def draw(crystal: Crystal, crystals: list[Crystal], path: Path) -> None:
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    panels = figure.subplots(2, 3).ravel()
    for axes, panel in zip(panels, (draw_energy, draw_rdf, draw_work, draw_density), strict=False):
        panel(axes, crystal)
    draw_training(panels[4], crystals)
    draw_q6(panels[5], crystals)
    for axes in panels:
        if axes.get_ylabel() == "density":
            axes.set_ylim(top=1.25 * axes.get_ylim()[1])  # room for the legend
        axes.legend(frameon=False, fontsize="small", markerscale=3)
        axes.spines[["top", "right"]].set_visible(False)
        axes.locator_params(axis="x", nbins=5)
    figure.suptitle(f"{TITLES[crystal.name]}, {crystal.atoms} atoms: the flow against MD")
    figure.savefig(path, dpi=100)
    print(f"wrote {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path(), help="where it was run")
    folder = parser.parse_args().folder
    names = [name for name in TITLES if (folder / f"{name}.base.frames").exists()]
    if not names:
        parser.error(f"{folder} holds no output of in.flow_vs_md: run that first")
    crystals = [Crystal(folder, name) for name in names]
    for crystal in crystals:
        compare_averages(crystal)
        alike = [other for other in crystals if other.length_unit == crystal.length_unit]
        draw(crystal, alike, folder / f"{crystal.name}_vs_md.png")


if __name__ == "__main__":
    main()
