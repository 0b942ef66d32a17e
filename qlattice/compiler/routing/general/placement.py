"""Where to put the qubits of a circuit on a device."""

from __future__ import annotations

from collections import Counter
from itertools import islice

import networkx as nx
import numpy as np
import rustworkx

from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.rings import Rings

Links = Counter[tuple[int, ...]]
"""The CZs on each pair, whose lesser qubit comes first."""
# The search for an embedding is exponential, so it is cut off.
_MOST_CALLS = 2_000_000
_MOST_EMBEDDINGS = 5000


def _cost(sites: np.ndarray, links: Links, device: Device) -> float:
    first, second = sites[np.array(list(links), int).reshape(-1, 2).T]
    own = (device.site_weights[first] + device.site_weights[second]) / 2
    gates = np.fromiter(links.values(), float)
    return float(gates @ (device.weights[first, second] + own) + device.readout[sites].sum())


def as_one_row(links: Links, qubits: int) -> list[int] | None:
    """The qubits in an order in which every link joins neighbours, if there is one."""
    graph = nx.Graph(list(links))
    graph.add_nodes_from(range(qubits))
    if any(degree > 2 for _, degree in graph.degree):
        return None
    parts = list(nx.connected_components(graph))
    if len(parts) > 1 and not nx.is_forest(graph):
        return None
    ends = (min(part, key=graph.degree) for part in parts)
    return [qubit for end in ends for qubit in nx.dfs_preorder_nodes(graph, end)]


def _on_rings(links: Links, qubits: int, rings: Rings) -> list[np.ndarray]:
    row = as_one_row(links, qubits)
    if row is None:
        return []
    places = np.argsort(row)
    found = rings.near(qubits, links.total() / qubits)
    if len(links) == qubits:
        return [np.array(found[qubits])[places]] if qubits in found else []
    longer = (sites for sites in found.values() if len(sites) >= qubits)
    return [np.roll(sites, -start)[places] for sites in longer for start in range(len(sites))]


def _embeddings(links: Links, qubits: int, device: Device) -> list[np.ndarray]:
    """Qubits with no link get the best readouts that are left."""
    linked = sorted({qubit for pair in links for qubit in pair})
    wanted = rustworkx.PyGraph()
    wanted.add_nodes_from(linked)
    wanted.add_edges_from_no_data([(linked.index(a), linked.index(b)) for a, b in links])
    offered = device.coupling_map().graph.to_undirected(multigraph=False)
    mappings = rustworkx.vf2_mapping(
        offered, wanted, subgraph=True, induced=False, id_order=False, call_limit=_MOST_CALLS
    )
    by_readout = np.argsort(device.readout, kind="stable")
    found = []
    for mapping in islice(mappings, _MOST_EMBEDDINGS) if links else [{}]:
        sites = np.full(qubits, -1)
        for site, place in mapping.items():
            sites[linked[place]] = site
        if len(linked) < qubits:
            sites[sites < 0] = by_readout[~np.isin(by_readout, sites)][: qubits - len(linked)]
        found.append(sites)
    return found


def best_embedding(
    links: Links, qubits: int, device: Device, rings: Rings, known: np.ndarray | None = None
) -> np.ndarray | None:
    """The sites with the fewest errors on which every link has a coupler, if any are found."""
    options = _on_rings(links, qubits, rings) if links else []
    options = options or _embeddings(links, qubits, device)
    if known is not None:
        options.append(known)
    return min(options, key=lambda sites: _cost(sites, links, device), default=None)


def random_patches(qubits: int, device: Device, count: int, rng: np.random.Generator) -> np.ndarray:
    """[layout, qubit]: the qubits in a random order, on the sites nearest a random one."""
    distances = device.hops[rng.integers(device.size, size=count)]
    nearest = np.argsort(distances + rng.random(distances.shape), axis=1)[:, :qubits]
    return rng.permuted(nearest, axis=1)


def in_a_row(qubits: int, device: Device, rings: Rings) -> list[np.ndarray]:
    """The qubits in their own order along a line of couplers, if there is one. Lattices suit it."""
    chain = Links({(qubit, qubit + 1): 1 for qubit in range(qubits - 1)})
    rows = _on_rings(chain, qubits, rings)
    return sorted(rows, key=lambda sites: _cost(sites, chain, device))[:1]
