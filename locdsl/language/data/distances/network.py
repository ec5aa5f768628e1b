"""Shortest paths from sites to markets."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable

import numpy as np

from locdsl.game.model import Floats, Indices
from locdsl.language.data.distances.common import Distances
from locdsl.language.data.distances.coordinates import points_for_maps
from locdsl.language.data.distances.edges import read_edges
from locdsl.language.expressions.rows import Rows
from locdsl.language.parsing.syntax import Distance

Arcs = dict[tuple[int, int], float]
Search = Callable[[Indices], Floats]
"""The distances from some nodes to all."""

# Below this many steps, a search in Python ends sooner than SciPy is imported.
_STEPS_WORTH_SCIPY = 300_000
_SEARCH_CELLS = 1 << 21
_MOST_DECIMALS = 9


def from_network(statement: Distance, rows: Rows, markets: Rows, sites: Rows) -> Distances:
    edges, named, notes = read_edges(statement, rows, markets, sites)
    nodes = {one: node for node, one in enumerate(dict.fromkeys([*named, *markets.ids, *sites.ids]))}
    ends, origins = (np.array([nodes[one] for one in table.ids]) for table in (markets, sites))
    directed = statement.metric == "directed network"
    scale = _whole_scale(np.array([edge.length for edge in edges]))
    arcs: Arcs = {}
    for edge in edges:
        pair = nodes[edge.tail], nodes[edge.head]
        weight = float(round(edge.length * scale)) if scale else edge.length
        for arc in (pair,) if directed else (pair, pair[::-1]):
            arcs[arc] = min(weight, arcs.get(arc, math.inf))

    matrix = np.empty((len(ends), len(origins)))
    if len(ends) <= len(origins):
        _fill(matrix, {arc[::-1]: weight for arc, weight in arcs.items()}, len(nodes), ends, origins)
    else:
        _fill(matrix.T, arcs, len(nodes), origins, ends)
    if scale:
        matrix /= scale
    elif not directed:
        _make_symmetric(matrix, ends, origins)
    return Distances(matrix, points_for_maps(markets, sites), edges, tuple(notes))


def _whole_scale(weights: Floats) -> float | None:
    """A power of ten that makes every length whole. Sums are then exact, so 0.1 + 0.2 ties with 0.3."""
    with np.errstate(over="ignore"):
        for scale in 10.0 ** np.arange(_MOST_DECIMALS + 1):
            whole = np.round(weights * scale)
            if whole.sum() < 2**53 and np.array_equal(whole / scale, weights):
                return float(scale)
    return None


def _fill(out: Floats, arcs: Arcs, nodes: int, sources: Indices, targets: Indices) -> None:
    small = len(sources) * (len(arcs) + nodes) < _STEPS_WORTH_SCIPY
    search = _heap_search(arcs, nodes) if small else _scipy_search(arcs, nodes)
    step = max(1, _SEARCH_CELLS // nodes)
    for first in range(0, len(sources), step):
        out[first : first + step] = search(sources[first : first + step]).take(targets, axis=1)


def _heap_search(arcs: Arcs, nodes: int) -> Search:
    leaving: list[list[tuple[int, float]]] = [[] for _ in range(nodes)]
    for (tail, head), weight in arcs.items():
        leaving[tail].append((head, weight))

    def from_one(source: int) -> list[float]:
        best = [math.inf] * nodes
        best[source] = 0.0
        queue = [(0.0, source)]
        while queue:
            distance, node = heapq.heappop(queue)
            if distance == best[node]:
                for head, weight in leaving[node]:
                    if distance + weight < best[head]:
                        best[head] = distance + weight
                        heapq.heappush(queue, (best[head], head))
        return best

    return lambda sources: np.array([from_one(source) for source in sources.tolist()])


def _scipy_search(arcs: Arcs, nodes: int) -> Search:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    tails, heads = np.array(list(arcs), dtype=np.int32).reshape(-1, 2).T
    graph = csr_array((np.fromiter(arcs.values(), float), (tails, heads)), shape=(nodes, nodes))
    return lambda sources: dijkstra(graph, indices=sources)


def _make_symmetric(matrix: Floats, ends: Indices, origins: Indices) -> None:
    """A path's length rounds differently when it is summed from the other end. The lesser sum counts."""
    _, rows, columns = np.intersect1d(ends, origins, return_indices=True)
    step = max(1, _SEARCH_CELLS // max(1, len(rows)))
    for first in range(0, len(rows), step):
        there = np.ix_(rows[first : first + step], columns)
        back = np.ix_(rows, columns[first : first + step])
        matrix[there] = np.minimum(matrix[there], matrix[back].T)
