"""Loops in a graph, which is a mapping from each node to those that it reads."""

from collections.abc import Collection, Iterable, Mapping

Graph = Mapping[str, Collection[str]]


def reachable(graph: Graph, start: Iterable[str]) -> set[str]:
    """Return these nodes and all that they read, directly or not."""
    found, pending = set[str](), list(start)
    while pending:
        if (node := pending.pop()) not in found:
            found.add(node)
            pending += graph.get(node, ())
    return found


def in_loop_order(graph: Graph) -> list[list[str]]:
    """Return the nodes in groups, each behind those that it reads. A group is one node or a loop.

    The nodes stay in their given order as far as they can.
    """
    behind = {node: reachable(graph, [node]) & graph.keys() for node in graph}
    groups, placed = [], set[str]()
    while len(placed) < len(graph):
        for node in (node for node in graph if node not in placed):
            waiting = behind[node] - placed
            if all(node in behind[other] for other in waiting):
                groups.append([other for other in graph if other in waiting])
                placed |= waiting
                break
    return groups
