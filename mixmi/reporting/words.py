"""Lists, counts and shares as a sentence has them."""

from collections.abc import Iterable
from typing import Any


def joined(things: Iterable[Any], word: str = "and", most: int = 12) -> str:
    """Return the distinct things as "a, b and c"."""
    texts = list(dict.fromkeys(map(str, things)))
    if len(texts) > most + 1:
        texts[most:] = [f"{len(texts) - most} others"]
    return f" {word} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def counted(numbers: int | Iterable[int], noun: str, plural: str = "") -> str:
    """Return a number of things or, from several numbers, their range."""
    found = sorted(numbers) if isinstance(numbers, Iterable) else [numbers]
    span = f"{found[0]:,}" + f" to {found[-1]:,}" * (found[0] < found[-1])
    return f"{span} {noun if span == '1' else plural or noun + 's'}"


def percent(share: float) -> str:
    """Return a percentage that is 0 or 100 only if the share is."""
    if 0 < share < 0.001:
        return "under 0.1%"
    return "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}".replace(".0%", "%")
