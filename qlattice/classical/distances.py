"""Distances and diffusion on the vertices of a flat triangulation."""

from __future__ import annotations

import numpy as np

from qlattice.kernel_cache import compiled


@compiled()
def edge_list(lengths: np.ndarray, bands: np.ndarray, periodic: bool, torus: bool) -> np.ndarray:
    """All edges but those of the outer triangles, with vertices numbered slice by slice."""
    sizes = lengths + (not periodic)
    firsts = np.cumsum(sizes) - sizes
    edges = np.empty((3 * sizes.sum(), 2), np.int64)
    count = offset = 0
    for n, length in enumerate(lengths):
        above = (n + 1) % len(lengths)
        for i in range(length):
            edges[count, 0] = firsts[n] + i
            edges[count, 1] = firsts[n] + (i + 1) % sizes[n]
            count += 1
        for i in range(sizes[n] if torus or above else 0):
            low = (
                bands[offset + i - 1]
                if i
                else periodic * (bands[offset + length - 1] - lengths[above])
            )
            high = bands[offset + i] if i < length else lengths[above]
            for j in range(low, high + 1):
                edges[count, 0] = firsts[n] + i
                edges[count, 1] = firsts[above] + j % sizes[above]
                count += 1
        offset += length
    return edges[:count]


@compiled()
def shell_sizes(edges: np.ndarray, origins: np.ndarray, radius: int) -> np.ndarray:
    """The mean number of vertices at each distance, from 0 to ``radius``, from the origins."""
    vertices = edges.max() + 1
    head = np.full(vertices, -1)
    following = np.empty(edges.size, np.int64)
    ends = edges.ravel()
    for k in range(len(ends)):
        following[k] = head[ends[k]]
        head[ends[k]] = k
    shells = np.zeros(radius + 1)
    queue = np.empty(vertices, np.int64)
    for origin in origins:
        distance = np.full(vertices, -1)
        distance[origin] = 0
        queue[0] = origin
        done = 0
        found = 1
        while done < found:
            vertex = queue[done]
            shells[distance[vertex]] += 1 / len(origins)
            done = done + 1
            k = head[vertex] if distance[vertex] < radius else -1
            while k >= 0:
                if distance[ends[k ^ 1]] < 0:
                    distance[ends[k ^ 1]] = distance[vertex] + 1
                    queue[found] = ends[k ^ 1]
                    found += 1
                k = following[k]
    return shells


@compiled()
def return_probabilities(edges: np.ndarray, origin: int, steps: int) -> np.ndarray:
    """The chance that a walk, which rests half the time, is back after 0, 2, ... 2·steps steps."""
    degree = np.zeros(edges.max() + 1)
    for vertex in edges.ravel():
        degree[vertex] += 1
    density = np.zeros(len(degree))
    returns = np.zeros(steps + 1)
    density[origin] = 1 / degree[origin]
    for step in range(steps + 1):
        inflow = np.zeros(len(degree))
        for k in range(len(edges)):
            inflow[edges[k, 0]] += density[edges[k, 1]]
            inflow[edges[k, 1]] += density[edges[k, 0]]
        for v in range(len(degree)):
            returns[step] += degree[origin] * degree[v] * density[v] ** 2
            density[v] = (density[v] + inflow[v] / degree[v]) / 2
    return returns


@compiled()
def cone_widths(
    lengths: np.ndarray, bands: np.ndarray, periodic: bool, torus: bool, radius: int
) -> np.ndarray:
    """The vertices in the future light cone, 0 to ``radius`` slices on, summed over origins."""
    slices = len(lengths)
    offsets = np.cumsum(lengths) - lengths
    widths = np.zeros(radius + 1)
    for first in range(slices if torus else slices - radius):
        for origin in range(lengths[first] + (not periodic)):
            low = high = origin
            widths[0] += 1
            for r in range(1, radius + 1):
                n = (first + r - 1) % slices
                length = lengths[n]
                upper = lengths[(n + 1) % slices]
                row = bands[offsets[n] :]
                if periodic:
                    low = row[(low - 1) % length] + (low - 1) // length * upper
                    high = row[high % length] + high // length * upper
                else:
                    low = row[low - 1] if low else 0
                    high = row[high] if high < length else upper
                widths[r] += min(high - low + 1, upper + (not periodic))
    return widths
