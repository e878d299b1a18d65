"""A learning curve: bits per byte on the held-out text, against steps."""

from itertools import pairwise

import numpy as np

Curve = list[tuple[int, float]]
"""A uniform guess at step 0, then the measurements. Between two it is taken to be straight."""


def measured_steps(steps: int, measurements: int) -> set[int]:
    return {round(steps * part / measurements) for part in range(1, measurements + 1)}


def bits_at(curve: Curve, step: float) -> float:
    steps, bits = zip(*curve, strict=True)
    return float(np.interp(step, steps, bits))


def steps_to_reach(curve: Curve, target: float) -> float | None:
    """Where the curve first comes down to `target`, if that lies between two measurements."""
    measured = curve[1:]
    if measured[0][1] <= target:
        return measured[0][0] if measured[0][1] == target else None
    for (start, above), (end, below) in pairwise(measured):
        if below <= target:
            return start + (end - start) * (above - target) / (above - below)
    return None
