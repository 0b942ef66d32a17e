"""A triangulation as vertices, edges and faces, its dual graph, and their export."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.geometry.positions import Triangle, band_order
from qlattice.geometry.triangulation import Triangulation

if TYPE_CHECKING:
    import networkx

Vertex = tuple[int, int]


@names_bad_arguments
@dataclass(frozen=True)
class Mesh:
    """The cell complex. On short slices two edges can join the same vertices, and edges can loop.

    Vertex (n, i) ends the space-like edge of fork i on slice index n. A strip's slices begin with
    (n, -1). The tips of the outer triangles have n = -1 and n = N.

    Attributes:
        triangulation: The triangulation that it was made from.
        vertices: Each as (slice index, number).
        edges: Pairs of vertices.
        faces: Triples of vertices.

    >>> mesh = Mesh.from_triangulation(Triangulation.from_string([1, 2, 2, 3], "strip"))
    >>> len(mesh.vertices), len(mesh.edges), len(mesh.faces), mesh.euler_characteristic
    (9, 16, 8, 1)
    """

    triangulation: Triangulation
    vertices: tuple[Vertex, ...]
    edges: tuple[tuple[Vertex, Vertex], ...]
    faces: tuple[tuple[Vertex, Vertex, Vertex], ...]

    @classmethod
    def from_triangulation(cls, t: Triangulation, /) -> Mesh:
        """Build the cells of a triangulation.

        Args:
            t: The triangulation.

        Returns:
            The mesh, which has 2F faces.
        """
        strip = t.topology == "strip"

        def vertex(n: int, i: int) -> Vertex:
            return n, i if strip else i % t.slice_lengths[n]

        def base(n: int, i: int) -> tuple[Vertex, Vertex]:
            return vertex(n, i - 1), vertex(n, i)

        edges = [base(n, i) for n, length in enumerate(t.slice_lengths) for i in range(length)]
        faces = []
        for n, band in enumerate(t.bands):
            low = vertex(n, -1)
            high = vertex((n + 1) % t.slices, -1 if strip else band[0] - 1)
            if strip:
                edges.append((low, high))
            for row, i, side in band_order(t.slice_lengths, t.bands, t.topology, n):
                left, right = base(row, i)
                faces.append((left, right, high) if side == "up" else (right, left, low))
                low, high = (right, high) if side == "up" else (low, right)
                edges.append((low, high))
        outer_slices = [] if t.topology == "torus" else [(0, -1, -1), (t.slices - 1, t.slices, 1)]
        for n, outside, turn in outer_slices:
            for i in range(t.slice_lengths[n]):
                left, right = base(n, i)[::turn]
                faces.append((left, right, (outside, i)))
                edges += [(left, (outside, i)), (right, (outside, i))]
        return cls(
            t, tuple(sorted({v for face in faces for v in face})), tuple(edges), tuple(faces)
        )

    @property
    def euler_characteristic(self) -> int:
        """The number of vertices, less the edges, plus the faces."""
        return len(self.vertices) - len(self.edges) + len(self.faces)

    def gauss_bonnet(self) -> tuple[float, float]:
        """The two sides of the Gauss-Bonnet theorem, for equilateral triangles.

        Returns:
            The deficit angles of the inner vertices, and the turning of the boundary, in radians.
            They add up to 2πχ.
        """
        corners = dict.fromkeys(self.vertices, 0)
        degree = corners.copy()
        for tally, cells in ((corners, self.faces), (degree, self.edges)):
            for cell in cells:
                for v in cell:
                    tally[v] += 1
        inner = sum(6 - corners[v] for v in self.vertices if degree[v] == corners[v])
        boundary = sum(3 - corners[v] for v in self.vertices if degree[v] != corners[v])
        return math.pi * inner / 3, math.pi * boundary / 3

    def to_networkx(self) -> networkx.MultiGraph:
        """The edges as a graph.

        Returns:
            A multigraph, whose nodes have a ``slice`` index, and whose edges have the ``kind``
            "space" or "time".
        """
        import networkx

        graph = networkx.MultiGraph()
        graph.add_nodes_from((v, {"slice": v[0]}) for v in self.vertices)
        for a, b in self.edges:
            graph.add_edge(a, b, kind="space" if a[0] == b[0] else "time")
        return graph

    def to_graphml(self) -> str:
        """The graph of ``to_networkx``, for other programs.

        Returns:
            GraphML text.
        """
        import networkx

        return "\n".join(networkx.generate_graphml(self.to_networkx())) + "\n"

    def to_obj(self) -> str:
        """The surface, for 3D programs.

        Returns:
            Wavefront OBJ text, with the vertices on a plane, a tube or a ring.
        """
        number = {v: i for i, v in enumerate(self.vertices, 1)}
        lines = ["v {:.5f} {:.5f} {:.5f}".format(*self._place(*v)) for v in self.vertices]
        lines += ["f " + " ".join(str(number[v]) for v in face) for face in self.faces]
        return "\n".join(lines) + "\n"

    def _place(self, n: int, i: int) -> tuple[float, float, float]:
        t = self.triangulation
        length = t.slice_lengths[int(np.clip(n, 0, t.slices - 1))]
        along = i + (1 if 0 <= n < t.slices else 0.5)
        if t.topology == "strip":
            return along - length / 2, n, 0
        point = length / math.tau * np.exp(1j * math.tau * along / length)
        if t.topology == "cylinder":
            return point.real, point.imag, n
        ring = (t.slices + 2 * max(t.slice_lengths)) / math.tau + point.real
        return (
            ring * math.cos(math.tau * n / t.slices),
            ring * math.sin(math.tau * n / t.slices),
            point.imag,
        )


@names_bad_arguments
@dataclass(frozen=True)
class DualGraph:
    """One node for each triangle, joined where two triangles share an edge.

    Attributes:
        slice_lengths: The number of forks on each slice.
        bands: The triangles of each band from left to right, as (slice index, fork, "up" or
            "down").
        topology: "cylinder", "strip" or "torus".

    >>> DualGraph.from_triangulation(Triangulation.from_string([1, 2, 2, 3])).to_string()
    (1, 2, 2, 3)
    """

    slice_lengths: tuple[int, ...]
    bands: tuple[tuple[Triangle, ...], ...]
    topology: str

    @classmethod
    def from_triangulation(cls, t: Triangulation, /) -> DualGraph:
        """Build the dual of a triangulation.

        Args:
            t: The triangulation.

        Returns:
            Its dual graph.
        """
        bands = tuple(
            tuple(band_order(t.slice_lengths, t.bands, t.topology, n)) for n in range(len(t.bands))
        )
        return cls(t.slice_lengths, bands, t.topology)

    @property
    def edges(self) -> list[tuple[Triangle, Triangle]]:
        """First the edge of each dual fork across its slice, then the edges along each band."""
        forks = [(n, i) for n, length in enumerate(self.slice_lengths) for i in range(length)]
        edges = [((n, i, "down"), (n, i, "up")) for n, i in forks]
        for band in self.bands:
            edges += pairwise(band if self.topology == "strip" else band + band[:1])
        return edges

    def to_triangulation(self) -> Triangulation:
        """Undo ``from_triangulation``.

        Returns:
            The triangulation.
        """
        bands = []
        for band in self.bands:
            first = next(j for _, j, side in band if side == "down")
            bands.append(
                tuple(first + k - i for k, (_, i, side) in enumerate(band) if side == "up")
            )
        return Triangulation(self.slice_lengths, tuple(bands), self.topology)

    def to_string(self) -> tuple[int, ...]:
        """Read the integer string off the dual graph.

        Returns:
            The slice labels of the dual forks, from left to right.

        Raises:
            InputError: For those tori that have no string.
        """
        return self.to_triangulation().to_string()

    def to_networkx(self) -> networkx.MultiGraph:
        """The dual as a graph.

        Returns:
            A multigraph with one node for each triangle.
        """
        import networkx

        return networkx.MultiGraph(self.edges)
