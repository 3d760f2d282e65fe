"""Directed graphs: what leads to what, and which nodes lie on circles. Each search takes linear time, and no recursion.

`graphlib` answers neither question, and importing SciPy's graphs would take longer than a small run.
"""

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Mapping
from typing import Generic, TypeVar

Node = TypeVar("Node", bound=Hashable)


def _search(starts: Iterable[Node], neighbours: Mapping[Node, list[Node]], barred: Container[Node] = ()) -> list[Node]:
    """Search depth first, and return the nodes in the order in which they are finished."""
    seen: set[Node] = set()
    finished: list[Node] = []
    path: list[Node] = []
    choices = [iter(starts)]
    while choices:
        for node in choices[-1]:
            if node not in seen and node not in barred:
                seen.add(node)
                path.append(node)
                choices.append(iter(neighbours.get(node, ())))
                break
        else:
            choices.pop()
            if path:
                finished.append(path.pop())
    return finished


class Graph(Generic[Node]):
    def __init__(self, edges: Iterable[tuple[Node, Node]]) -> None:
        self.targets: dict[Node, list[Node]] = defaultdict(list)
        self.sources: dict[Node, list[Node]] = defaultdict(list)
        for source, target in edges:
            self.targets[source].append(target)
            self.sources[target].append(source)

    def downstream(self, starts: Iterable[Node]) -> set[Node]:
        """Return these nodes, and all that they lead to."""
        return set(_search(starts, self.targets))

    def upstream(self, ends: Iterable[Node]) -> set[Node]:
        """Return these nodes, and all that lead to them."""
        return set(_search(ends, self.sources))

    def groups(self, nodes: Iterable[Node]) -> list[set[Node]]:
        """Split all nodes into groups whose members lead to each other, by Kosaraju's method. Sources come first."""
        taken: set[Node] = set()
        found = []
        for node in reversed(_search(nodes, self.targets)):
            if group := set(_search([node], self.sources, barred=taken)):
                found.append(group)
                taken |= group
        return found

    def circles(self) -> dict[Node, set[Node]]:
        """Return, for each node that leads back to itself, all nodes that lie on a circle with it."""
        return {
            node: group
            for group in self.groups([*self.targets, *self.sources])
            for node in group
            if len(group) > 1 or node in self.targets[node]
        }
