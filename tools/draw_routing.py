"""Draw a small lattice on a heavy-hexagon device through both pairings of a Trotter step.

python tools/draw_routing.py    # writes docs/images/routing.png
"""

from pathlib import Path

import numpy as np
from qiskit_ibm_runtime.fake_provider import FakeBoston

import qlattice as ql
from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.layers import split_layers
from qlattice.compiler.routing.layout.initial import row_coordinates
from qlattice.compiler.routing.schedule.operations import PlacedBond
from qlattice.compiler.routing.search import best_router
from qlattice.compiler.routing.segments import split_segments
from qlattice.display import PALETTE, new_figure

LATTICE = ql.ForkLattice(3, 4, "strip")


def draw_qubits(ax, points):
    for qubit, point in enumerate(points):
        column, row = divmod(qubit, LATTICE.slices)
        ax.scatter(point.real, point.imag, 430, PALETTE[column], zorder=3)
        ax.text(
            point.real,
            point.imag,
            f"{'ABCD'[column]}{row + 1}",
            color="white",
            weight="bold",
            ha="center",
            va="center",
        )
    ax.set_axis_off()


def draw_line(ax, ends, **style):
    """An arc, if a straight line would run through another qubit."""
    first, second = ends
    bulge = 0.3j * (second - first) * (abs(second - first) > 1.01)
    t = np.linspace(0, 1, 20)
    points = first + t * (second - first) + 4 * t * (1 - t) * bulge
    ax.plot(points.real, points.imag, **style)


def draw_bonds(ax, bonds, points):
    """A thick line joins a and b. A dashed one goes from each control to the nearer of them."""
    for a, b, *controls in bonds:
        draw_line(ax, points[[a, b]], color="black", lw=4)
        for control in controls:
            near = min((a, b), key=lambda q, c=control: abs(points[q] - points[c]))
            draw_line(ax, points[[near, control]], color="black", lw=1.5, ls="--")


def figure():
    circuit = ql.trotter_circuit(ql.ActionHamiltonian(LATTICE, -0.5), 0.1, 1, 1)
    layers, count = split_layers(circuit)[0], LATTICE.num_qubits
    device = Device.from_target(FakeBoston().target, count)
    router, (segment,) = best_router(layers, count, device, 1), split_segments(layers)
    grid, schedule = row_coordinates(device), router.schedule
    grid = grid.real + 2j * grid.imag
    used = grid[schedule.places[:, :count].ravel()]
    near = np.flatnonzero(
        (abs(grid.real - used.real.mean()) <= np.ptp(used.real) / 2 + 2)
        & (abs(grid.imag - used.imag.mean()) <= np.ptp(used.imag) / 2 + 1.5)
    )
    picture = new_figure(10, 6.4)
    axes = picture.subplots(2, 2, width_ratios=(1, 2))
    plane = np.array([complex(*divmod(q, LATTICE.slices)) for q in range(count)])
    routed = router.route(segment, router.sites_at(segment.start))
    for pairing, (left, right) in enumerate(axes):
        bonds = [on for layer in layers if layer.pairing == pairing for _, on in layer.bonds]
        first = min(layer.rank for layer in layers if layer.pairing == pairing)
        sites = schedule.places[schedule.usual_slots[first], :count]
        for x, y in np.argwhere(np.triu(device.weights)):
            if x in near and y in near:
                draw_line(right, grid[[x, y]], color="0.85", lw=7, zorder=0)
        right.scatter(grid[near].real, grid[near].imag, 150, "0.85", zorder=1)
        for ax, points in ((left, plane), (right, grid[sites])):
            draw_bonds(ax, bonds, points)
            draw_qubits(ax, points)
        left.margins(0.2)
        right.margins(0.08)
        left.set_title(f"Pairing {pairing + 1}: the lattice")
        right.set_title(f"Pairing {pairing + 1}: its layout on FakeBoston")
    moving = sum(not isinstance(step, PlacedBond) for step in routed.steps)
    picture.supxlabel(
        f"Letters are columns, and digits slices. Routing adds {moving} CX gates to this step."
    )
    return picture


if __name__ == "__main__":
    figure().savefig(Path(__file__).parents[1] / "docs" / "images" / "routing.png", dpi=90)
