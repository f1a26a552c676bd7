"""`minimize`: Python functions as nodes."""

import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias
from xml.sax.saxutils import quoteattr

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._api import run
from ._errors import InputError
from ._files import FilePath
from ._result import Result
from ._scenario import arrange
from ._workspace import workspace

# It returns a value, or that and a gradient, or those and a Hessian.
Function: TypeAlias = Callable[[NDArray[np.float64]], Any]
Functions: TypeAlias = Sequence[Function] | Mapping[Hashable, Function]
Touches: TypeAlias = Sequence[Sequence[int]] | Mapping[Hashable, Sequence[int]]
Starts: TypeAlias = ArrayLike | Mapping[Hashable, ArrayLike]
# A networkx graph, pairs of nodes, or a square matrix of weights.
Graph: TypeAlias = Any


def minimize(
    functions: Functions,
    graph: Graph,
    x0: Starts,
    *,
    touches: Touches | None = None,
    derivatives: Literal["differences", "jax"] = "differences",
    out: FilePath | None = None,
    progress: bool = True,
    **keys: Any,
) -> Result:
    """Minimises the sum of `functions`, each in a process of its own, over the links of `graph`.

    A function takes x and returns its value, or that with its gradient, or with gradient and
    Hessian. `derivatives` supplies the rest. `functions` is a dict by node, or a list: by the nodes'
    numbers if they run from 0, and else in the graph's order. `x0` is one start, or one for each
    node: a dict, or a row for each function.

    `touches` lists, like `functions`, the places in x that each one depends on. It is then given only
    those entries, in that order, and its Hessian may be a SciPy sparse matrix.
    """
    with workspace() as space:
        scenario, command = write_problem(functions, graph, x0, touches, derivatives, keys, space.path)
        return run(scenario, command=command, out=out, progress=progress)


def write_problem(
    functions: Functions,
    graph: Graph,
    x0: Starts,
    touches: Touches | None,
    derivatives: str,
    keys: dict[str, Any],
    work: Path,
) -> tuple[dict[str, Any], list[str]]:
    """The scenario, and the command that serves the functions. Their files go into `work`."""
    if derivatives not in ("differences", "jax"):
        raise InputError(f'`derivatives` cannot be {derivatives!r}: choose "differences" or "jax"')
    if is_weight_matrix(graph):
        by_node, network = write_weights(functions, graph, work / "weights")
    else:
        by_node, network = write_links(functions, graph, keys.pop("directed", None), work / "graph")
    pickles = {str(node): pickled(node, function) for node, function in by_node.items()}
    names: dict[str, list[str]] = {}
    if touches is None:
        start = starts(x0, by_node)
    else:
        names, start = indexed(touches, x0, by_node, work / "starts")
    (work / "functions").write_bytes(cloudpickle.dumps((sys.path, pickles, names)))
    scenario = arrange({"kind": "external", **start, **network, **keys})
    worker = str(Path(__file__).with_name("_worker.py"))
    return scenario, [sys.executable, worker, str(work / "functions"), derivatives]


def is_weight_matrix(graph: Graph) -> bool:
    """Two pairs of nodes are square too, but hold whole numbers."""
    if hasattr(graph, "toarray"):
        return True
    if not isinstance(graph, np.ndarray | list | tuple):
        return False
    rows = [row for row in graph if isinstance(row, np.ndarray | list | tuple) and len(row) == len(graph)]
    entries = [entry for row in rows for entry in row]
    has_fraction = any(isinstance(entry, float | np.floating) and 0 < entry < 1 for entry in entries)
    return (
        len(rows) == len(graph)
        and has_fraction
        and all(np.isreal(entry) and 0 <= entry <= 1 for entry in entries)
    )


def write_weights(
    functions: Functions, weights: Graph, path: Path
) -> tuple[Mapping[Hashable, Function], dict[str, Any]]:
    by_node: Mapping[Hashable, Function] = (
        functions if isinstance(functions, Mapping) else dict(enumerate(functions))
    )
    matrix = np.asarray(weights.toarray() if hasattr(weights, "toarray") else weights, dtype=float)
    if len(matrix) != len(by_node):
        raise InputError(f"the weights are for {len(matrix)} nodes, and there are {len(by_node)} functions")
    np.savetxt(path, matrix, fmt="%.17e", delimiter=",")
    return by_node, {"weights": path, "nodes": [str(node) for node in by_node]}


def write_links(
    functions: Functions, graph: Graph, directed: bool | None, path: Path
) -> tuple[Mapping[Hashable, Function], dict[str, Any]]:
    links = [tuple(link[:2]) for link in (graph.edges if hasattr(graph, "edges") else graph)]
    nodes = getattr(graph, "nodes", None)
    by_node = functions if isinstance(functions, Mapping) else assign(functions, nodes, links)
    if strangers := {*(nodes or ()), *(node for link in links for node in link)} - by_node.keys():
        raise InputError(f"node `{min(map(str, strangers))}` has no function: give one for each node")
    if directed is None:
        directed = hasattr(graph, "is_directed") and graph.is_directed()
    write_graph([str(node) for node in by_node], ((str(a), str(b)) for a, b in links), directed, path)
    return by_node, {"edges": path}


def write_graph(names: Sequence[str], links: Iterable[tuple[str, str]], directed: bool, path: Path) -> None:
    lines = [f'<graphml><graph edgedefault="{"directed" if directed else "undirected"}">']
    lines += [f"<node id={quoteattr(name)}/>" for name in names]
    lines += [f"<edge source={quoteattr(source)} target={quoteattr(target)}/>" for source, target in links]
    path.write_text("\n".join([*lines, "</graph></graphml>"]), encoding="utf-8")


def starts(x0: Starts, by_node: Mapping[Hashable, Function]) -> dict[str, Any]:
    """The scenario's key for `x0`."""
    if not isinstance(x0, Mapping):
        rows = np.asarray(x0, dtype=float)
        if (
            rows.ndim != 2
            or len(rows) != len(by_node)
            or takes_all(next(iter(by_node.values())), rows.ravel())
        ):
            return {"start": rows.ravel().tolist()}
        x0 = dict(zip(by_node, rows, strict=True))
    if lacking := [node for node in by_node if node not in x0]:
        raise InputError(f"node `{lacking[0]}` has no start: give one for each node")
    return {"node_starts": {str(node): np.ravel(x0[node]).tolist() for node in by_node}}


def indexed(
    touches: Touches, x0: object, by_node: Mapping[Hashable, Function], path: Path
) -> tuple[dict[str, list[str]], dict[str, Any]]:
    """Each node's parameters by name, and the scenario's keys for `x0`."""
    if not isinstance(touches, Mapping):
        touches = dict(zip(by_node, touches, strict=False)) if len(touches) == len(by_node) else {}
    if isinstance(x0, Mapping) or any(node not in touches for node in by_node):
        raise InputError("`touches` needs one list for each function, and one `x0` for all")
    start = np.asarray(x0, dtype=float).ravel().tolist()
    touched = {place for node in by_node for place in touches[node]}
    if strays := touched - set(range(len(start))):
        raise InputError(f"`touches` has {strays.pop()!r}, which is no place among the {len(start)} of `x0`")
    if idle := set(range(len(start))) - touched:
        raise InputError(f"no function touches x[{min(idle)}]: leave it out of `x0`")
    path.write_text("index,x\n" + "".join(f"{place},{value!r}\n" for place, value in enumerate(start)))
    names = {str(node): [f"x[{int(place)}]" for place in touches[node]] for node in by_node}
    return names, {"indexed": True, "starts": path}


def takes_all(function: Function, x: NDArray[np.float64]) -> bool:
    """A matrix is one start, and not one for each node, if the function has derivatives in all of it."""
    try:
        _, _, hessian = function(x)
    except Exception:
        return False
    return np.size(hessian) == x.size**2


def assign(
    functions: Sequence[Function], nodes: Iterable[Hashable] | None, links: list[tuple[Hashable, ...]]
) -> Mapping[Hashable, Function]:
    order = list(dict.fromkeys(node for link in links for node in link) if nodes is None else nodes)
    if set(order) <= set(range(len(functions))):
        return dict(enumerate(functions))
    if len(order) != len(functions):
        raise InputError(f"the graph has {len(order)} nodes, and there are {len(functions)} functions")
    return dict(zip(order, functions, strict=True))


def pickled(node: Hashable, function: Function) -> bytes:
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise InputError(f"the function of node `{node}` cannot be sent to its process: {error}") from error
