"""Breadth-first searches that keep devices apart on the grid, and share the buses out among them."""

import numpy as np

from gridstep.kernels.jit import in_place


@in_place
def pick_apart(
    start: np.ndarray,
    neighbours: np.ndarray,
    sites: np.ndarray,
    hops: int,
    picked: np.ndarray,
    room: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Pick each site, a pair of buses, in turn, unless it lies within `hops` of one picked before.

    `room` starts at zero, and says for each bus how many more hops a picked site reaches, plus one.
    """
    for k in range(len(sites)):
        picked[k] = room[sites[k, 0]] == 0 and room[sites[k, 1]] == 0
        if not picked[k]:
            continue
        for side in range(2):
            queue[side], room[sites[k, side]] = sites[k, side], hops + 1
        head, tail = 0, 2
        while head < tail:
            bus, head = queue[head], head + 1
            for j in range(start[bus], start[bus + 1]):
                if room[neighbours[j]] < room[bus] - 1:
                    room[neighbours[j]], queue[tail], tail = room[bus] - 1, neighbours[j], tail + 1


@in_place
def spread_owners(start: np.ndarray, neighbours: np.ndarray, owner: np.ndarray, queue: np.ndarray) -> None:
    """Give each bus whose owner is -1 that of the nearest bus that has one."""
    head, tail = 0, 0
    for bus in range(len(owner)):
        if owner[bus] >= 0:
            queue[tail], tail = bus, tail + 1
    while head < tail:
        bus, head = queue[head], head + 1
        for j in range(start[bus], start[bus + 1]):
            if owner[neighbours[j]] < 0:
                owner[neighbours[j]], queue[tail], tail = owner[bus], neighbours[j], tail + 1
