"""Fill-reducing orders, from SuperLU and METIS. A small problem needs none, and does not wait for SciPy."""

from contextlib import suppress
from typing import Any

import numpy as np

from gmcg_cli._clock import import_untimed
from gmcg_cli._linalg.jit import Indices


def fill_reducing_order(rows: Indices, columns: Indices, n: int) -> Indices:
    """Minimum degree is several times quicker on flat graphs, but on a tangled one it can run for many minutes."""
    graph = _graph(rows, columns, n)
    if n > 5000 and _breadth(graph) > 10 * np.sqrt(n):
        with suppress(ImportError):  # pymetis has no wheels for some platforms
            return _nested_dissection(graph + graph.T)
    return _minimum_degree(graph)


def dissection_order(rows: Indices, columns: Indices, n: int) -> Indices:
    """For meshes in space and tangled graphs. Without pymetis, the order given."""
    graph = _graph(rows, columns, n)
    with suppress(ImportError):
        return _nested_dissection(graph + graph.T)
    return np.arange(n, dtype=np.uint32)


def _graph(rows: Indices, columns: Indices, n: int) -> Any:
    off = rows != columns
    entries = np.ones(off.sum()), (rows[off].astype(np.int32), columns[off].astype(np.int32))
    return import_untimed("scipy.sparse").csr_matrix(entries, shape=(n, n))


def _breadth(graph: Any) -> int:
    """The widest level of a breadth-first search through the largest component. For a plane mesh, about sqrt(n)."""
    csgraph = import_untimed("scipy.sparse.csgraph")
    _, labels = csgraph.connected_components(graph, directed=False)
    root = np.argmax(labels == np.bincount(labels).argmax())
    levels = csgraph.dijkstra(graph, directed=False, indices=root, unweighted=True)
    return int(np.bincount(levels[np.isfinite(levels)].astype(np.int64)).max())


def _nested_dissection(graph: Any) -> Indices:
    pymetis = import_untimed("pymetis")
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))
    return np.array(order, np.uint32)


def _minimum_degree(graph: Any) -> Indices:
    """SciPy offers SuperLU's order only with a factorisation, so ask for one that drops all but the diagonal."""
    sparse = import_untimed("scipy.sparse")
    factor = import_untimed("scipy.sparse.linalg").spilu(
        (1e-30 * graph + sparse.identity(graph.shape[0])).tocsc(),
        drop_tol=0.5,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"},
    )
    return np.argsort(factor.perm_c).astype(np.uint32)
