"""Plans the linear algebra of `implicit.h`: which states to nudge together, and in which order to eliminate them."""

import heapq
from collections.abc import Collection, Sequence
from typing import Any

LARGE = 25
"""From this many states on, a stiff model gets the sparse method."""
LARGE_WITHOUT_JACOBIAN = 9
"""The same for a model whose Jacobian has to be found by differences, at one evaluation for each state."""


def _colours(needs: Sequence[Collection[int]]) -> list[int]:
    """Two states get the same colour only if no derivative depends on both."""
    users: list[list[int]] = [[] for _ in needs]
    for row, columns in enumerate(needs):
        for column in columns:
            users[column].append(row)
    colours, taken = [], [0] * len(needs)  # for each row, the colours in it as bits
    for rows in users:
        used = 0
        for row in rows:
            used |= taken[row]
        colours.append((~used & (used + 1)).bit_length() - 1)
        for row in rows:
            taken[row] |= 1 << colours[-1]
    return colours


def _elimination(needs: Sequence[Collection[int]]) -> tuple[list[int], list[set[int]]]:
    """Eliminate the state with the fewest neighbours first. Return the order, and each one's entries after fill-in."""
    left = [set(columns) - {row} for row, columns in enumerate(needs)]
    for row, columns in enumerate(needs):
        for column in set(columns) - {row}:
            left[column].add(row)
    entries, order = [{row} for row in range(len(needs))], dict[int, None]()
    waiting = sorted((len(others), row) for row, others in enumerate(left))
    while waiting:
        count, state = heapq.heappop(waiting)
        if state in order or count != len(left[state]):
            continue
        if count == len(needs) - len(order) - 1:  # the rest is dense
            for other in (rest := sorted({state, *left[state]})):
                entries[other].update(rest)
            return [*order, *rest], entries
        order[state] = None
        entries[state] |= left[state]
        for other in left[state]:
            entries[other].add(state)
            left[other] |= left[state]
            left[other] -= {other, state}
            heapq.heappush(waiting, (len(left[other]), other))
    return [*order], entries


def plan(needs: Sequence[Collection[int]]) -> list[int]:
    """Return the table that `implicit.h` describes. `needs` holds, for each derivative, the states that it depends on.

    A dependency that is left out costs time but no accuracy, since each step checks the Jacobian against the model.
    """
    needs = [{row, *columns} for row, columns in enumerate(needs)]
    colours, (order, entries) = _colours(needs), _elimination(needs)
    place = {state: i for i, state in enumerate(order)}
    starts, diagonals, columns, nudged = [0], [], list[int](), list[int]()
    for state in order:
        row = sorted(entries[state], key=place.__getitem__)
        diagonals.append(len(columns) + row.index(state))
        columns += row
        nudged += [colours[column] if column in needs[state] else -1 for column in row]
        starts.append(len(columns))
    places = [place[state] for state in range(len(needs))]
    return [len(columns), max(colours) + 1, *colours, *order, *places, *diagonals, *starts, *columns, *nudged]


def kept_size(table: Sequence[int]) -> int:
    """Return how many numbers `implicit.h` keeps between steps."""
    return 4 + 2 * table[0]


def declared(description: Any, states: int) -> list[Collection[int]]:
    """Return the dependencies that an FMU declares. Where it does not, or has arrays, all depends on all."""
    derivatives = description.derivatives
    if len(derivatives) != states:
        return [range(states)] * states
    index = {id(known.variable.derivative): i for i, known in enumerate(derivatives)}
    return [
        range(states) if known.dependencies is None else {index[id(v)] for v in known.dependencies if id(v) in index}
        for known in derivatives
    ]
