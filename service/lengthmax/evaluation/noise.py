"""Simulated typing mistakes."""

import numpy as np

_LETTERS = 26


def add_noise(text: str, rate: float, random: np.random.Generator) -> str:
    """Replace each character, with probability `rate`, by a different letter from a to z."""
    characters = np.frombuffer(text.encode("utf-32-le"), dtype="<u4").copy()
    chosen = np.flatnonzero(random.random(len(characters), dtype=np.float32) < rate)
    letters = random.integers(_LETTERS, size=len(chosen))
    unchanged = letters + ord("a") == characters[chosen]
    letters[unchanged] += random.integers(1, _LETTERS, size=int(unchanged.sum()))
    characters[chosen] = letters % _LETTERS + ord("a")
    return characters.tobytes().decode("utf-32-le")
