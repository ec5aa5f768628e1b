"""Positions for a network's nodes, such that distances on the page follow those along the edges."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from locdsl.game.model import Edge, Floats

_PIVOTS = 50
_MOST_NODES_RELAXED = 1000
_RELAXATIONS = 60


def place_nodes(edges: Sequence[Edge], ids: Sequence[str], points: Floats | None) -> dict[str, Floats]:
    """A point for each id and each junction. Where the ids have `points`, they keep them."""
    nodes = list(dict.fromkeys([*ids, *(end for edge in edges for end in edge[:2])]))
    position = {node: index for index, node in enumerate(nodes)}
    graph = _graph(edges, position)
    if points is None:
        placed = _by_distance(graph)
    else:
        given = dict(zip(ids, points, strict=True))
        placed = _between(graph, np.array(list(given.values())))
    return dict(zip(nodes, placed, strict=True))


def _graph(edges: Sequence[Edge], position: dict[str, int]) -> sparse.csr_array:
    """Symmetric, with lengths scaled to at most 1 and kept above 0, which would mean no edge."""
    longest = max((edge.length for edge in edges if np.isfinite(edge.length)), default=0.0) or 1.0
    lengths = {}
    for tail, head, length in sorted(edges, key=lambda edge: -edge.length):
        ends = position[tail], position[head]
        lengths[ends] = lengths[ends[::-1]] = min(max(length / longest, 1e-3), 1.0)
    rows, columns = np.array(list(lengths), np.int32).T
    return sparse.csr_array((list(lengths.values()), (rows, columns)), shape=(len(position),) * 2)


def _between(graph: sparse.csr_array, fixed: Floats) -> Floats:
    """Each junction at the mean of its neighbours, the nearer weighing more. The fixed nodes come first."""
    known, centre = len(fixed), fixed.mean(axis=0)
    if known == graph.shape[0]:
        return fixed
    springs = sparse.csc_array(laplacian(graph.power(-1)))
    # A faint pull to the centre holds junctions that no fixed node reaches.
    system = springs[known:, known:] + 1e-9 * sparse.eye_array(graph.shape[0] - known, format="csc")
    return np.concatenate([fixed, centre + splu(system).solve(-springs[known:, :known] @ (fixed - centre))])


def _by_distance(graph: sparse.csr_array) -> Floats:
    """Multidimensional scaling from a few pivots, then, in a small network, stress majorisation."""
    size = graph.shape[0]
    pivots = np.linspace(0, size - 1, min(size, _PIVOTS)).astype(int)
    squared = _distances(graph, pivots).T ** 2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    points: Floats = np.pad(vectors * np.sqrt(values), ((0, 0), (0, 1)))[:, :2]
    return _relaxed(points, _distances(graph, np.arange(size))) if 2 < size <= _MOST_NODES_RELAXED else points


def _distances(graph: sparse.csr_array, sources: np.ndarray) -> Floats:
    distance: Floats = dijkstra(graph, indices=sources)
    apart = np.isinf(distance)
    distance[apart] = 1.2 * distance[~apart].max() or 1.0
    return distance


def _relaxed(points: Floats, distance: Floats) -> Floats:
    # Twin leaves start on one spot, and only a nudge separates them.
    points = points + np.random.default_rng(0).normal(scale=1e-4 * distance.max(), size=points.shape)
    weight = np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / len(points))
    for _ in range(_RELAXATIONS):
        pull = weight * distance / np.maximum(cdist(points, points), 1e-12)
        points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points
