"""The loops of a network, round each of which the angle differences sum to zero (Kirchhoff's voltage law)."""

from collections import deque

import numpy as np
from scipy import sparse

from equilibrium.grid.network import Network

_Neighbours = list[list[tuple[int, int, int]]]  # by bus: a neighbour, the line to it, and +1 if that runs this way


def cycles(network: Network) -> sparse.csr_array:
    """Independent loops by lines in service: ±1 where a loop runs with a line or against it.

    Buses are joined one by one, outwards. A line that closes a loop is taken with the shortest way
    back over the lines before it, which keeps the loops short.
    """
    every: _Neighbours = [[] for _ in network.buses]
    for line in np.flatnonzero(network.in_service).tolist():
        start, end = network.ends[line].tolist()
        every[start].append((end, line, 1))
        every[end].append((start, line, -1))
    joined: _Neighbours = [[] for _ in network.buses]
    done, loops = set(), []
    for bus in (bus for root in network.references.tolist() for bus in _ways_from(every, root)):
        for other, line, sign in every[bus]:
            if other in done:
                if joined[bus]:
                    loops.append([(line, sign), *_way(joined, other, bus)])
                joined[bus].append((other, line, sign))
                joined[other].append((bus, line, -sign))
        done.add(bus)
    entries = [(k, line, sign) for k, loop in enumerate(loops) for line, sign in loop]
    rows, lines, signs = np.array(entries, int).reshape(-1, 3).T
    return sparse.csr_array((signs.astype(float), (rows, lines)), shape=(len(loops), len(network.lines)))


def _ways_from(neighbours: _Neighbours, start: int, goal: int | None = None) -> dict[int, tuple[int, int, int]]:
    """Each bus reached, nearest first, with the bus, the line and the direction that led to it."""
    reached, queue = {start: (start, -1, 0)}, deque([start])
    while queue and goal not in reached:
        for other, line, sign in neighbours[bus := queue.popleft()]:
            if other not in reached:
                reached[other] = bus, line, sign
                queue.append(other)
    return reached


def _way(neighbours: _Neighbours, start: int, goal: int) -> list[tuple[int, int]]:
    reached, steps = _ways_from(neighbours, start, goal), []
    while goal != start:
        goal, line, sign = reached[goal]
        steps.append((line, sign))
    return steps
