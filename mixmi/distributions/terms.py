"""Regressions among answers and responses, and which of their terms a design identifies.

An equation names blocks: ``X`` for the constant items, ``Y1`` for the items of wave 1, and ``W1``
for the response at wave 2. A `Term` names columns: first the items' levels, then two for each
response, then one for each continuous column.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mixmi.encoded import Encoded
from mixmi.kernels.levels import first_level

Equations = dict[str, list[str]]
MECHANISMS = ("additive", "mar", "hausman_wise")


class Term(NamedTuple):
    """One coefficient: of the product of ``factors``, in the log odds of the column ``target``."""

    target: int
    factors: tuple[int, ...]


def additive_equations(
    data: Encoded, mechanism: str = "additive", changes: Mapping[str, Sequence[str]] | None = None
) -> Equations:
    """Return the additive nonignorable model's largest equations that the design identifies.

    ``mechanism`` drops terms from the responses' equations, and ``changes`` replace equations.
    """
    samples = data.refreshment(most_waves=3)
    largest = {"Y1": ["X"], "Y2": ["X", "Y1"], "W1": _main_effects(data, 1)}
    if samples.num_waves == 3:
        more = ["Y1:Y2"] + ["W1"] * (samples.asked_again or samples.followed_up)
        more += ["Y1:W1"] * samples.asked_again + ["Y2:W1"] * samples.followed_up
        largest |= {"Y3": ["X", "Y1", "Y2", *more], "W2": _main_effects(data, 2) + more}
    chosen = {name: _under(mechanism, name, terms) for name, terms in largest.items()}
    return chosen | _checked(changes, largest)


def pattern_equations(
    data: Encoded, changes: Mapping[str, Sequence[str]] | None = None
) -> Equations:
    """Return the additive pattern mixture's equations, with ``changes`` replacing some."""
    if data.refreshment(most_waves=2).assumed is not None:
        raise ValueError("For a sensitivity analysis use additive_nonignorable or selection_dpmpm.")
    largest = {"W1": ["X"], "Y1": ["X", "W1"], "Y2": ["X", "Y1", "W1"]}
    return largest | _checked(changes, largest)


def _main_effects(data: Encoded, response: int) -> list[str]:
    samples = data.refreshment()
    refreshed = {
        wave for wave, answered in zip(samples.waves, samples.refreshed, strict=True) if answered
    }
    return ["X", *(f"Y{t}" for t in range(1, response + 1 + (response + 1 in refreshed)))]


def _under(mechanism: str, target: str, terms: list[str]) -> list[str]:
    if mechanism not in MECHANISMS:
        raise ValueError(f"mechanism must be one of {MECHANISMS}, not {mechanism!r}.")
    if mechanism == "additive" or target.startswith("Y"):
        return terms
    unseen = f"Y{int(target[1:]) + 1}"
    if mechanism == "mar":
        return [term for term in terms if term != unseen]
    return [term for term in terms if term == unseen or "Y" not in term]


def _checked(changes: Mapping[str, Sequence[str]] | None, largest: Equations) -> Equations:
    """Return the user's equations, refusing terms beyond ``largest`` and their products with X."""
    equations = {
        name: [t] if isinstance(t, str) else list(t) for name, t in (changes or {}).items()
    }
    for name, terms in equations.items():
        if name not in largest:
            raise ValueError(f"equations names {name!r}; the equations are {list(largest)}.")
        allowed = [set(term.split(":")) - {"X"} for term in largest[name]]
        for term in terms:
            if set(term.split(":")) - {"X"} not in allowed or term.count("X") > 1:
                raise ValueError(
                    f"This design cannot identify the term {term!r} in the equation of {name}: "
                    "other coefficients would fit the observed data just as well. It identifies "
                    f"{largest[name]}, and their products with X. mixmi.sensitivity tries given "
                    "values for an interaction."
                )
    return equations


def chain_terms(data: Encoded, equations: Equations) -> tuple[Term, ...]:
    """Return the coefficients of the equations, and of those that impute the constant items.

    An item also depends on those before it in its wave. A continuous column enters as a number.
    """
    samples, terms = data.refreshment(), []
    constant = sorted(_items(data, "X"), key=lambda j: not samples.complete[j])
    for name, parts in {"X": [], **equations}.items():
        products = [p for part in parts for p in _products(data, part, name, linear=True)]
        items = constant if name == "X" else _items(data, name)
        for at, item in enumerate(items):
            if name != "X" or not samples.complete[item]:
                before = [(c,) for j in items[:at] for c in _columns(data, j, linear=True)]
                targets = _columns(data, item, linear=False)
                predictors = [(), *products, *before]
                if name == "Y2" and not samples.refreshed[item]:  # No leaver ever answered it.
                    predictors = [
                        factors for factors in predictors if data.num_levels + 1 not in factors
                    ]
                terms += [Term(target, factors) for target in targets for factors in predictors]
    return tuple(terms)


def selection_terms(data: Encoded, mechanism: str = "additive") -> tuple[Term, ...]:
    """Return each response's slopes: on the answers up to its wave, and on the last response."""
    samples, terms = data.refreshment(), []
    for t in range(1, samples.num_waves):
        name, target = f"W{t}", data.num_levels + 2 * t - 1
        blocks = _under(mechanism, name, _main_effects(data, t))
        products = [p for block in blocks for p in _products(data, block, name, linear=False)]
        if t > 1:  # Those who entered at the last wave neither stayed nor left there.
            products += [(target - 2,)] * (samples.asked_again or samples.followed_up)
            products += [(target - 3,)] * (samples.asked_again and samples.followed_up)
        terms += [Term(target, factors) for factors in products]
    return tuple(terms)


def _items(data: Encoded, block: str) -> list[int]:
    """Return a block's items. The responses count as items after the others."""
    if block.startswith("W"):
        return [data.num_items + int(block[1:]) - 1]
    waves = data.refreshment().waves
    return [j for j, wave in enumerate(waves) if wave == (0 if block == "X" else int(block[1:]))]


def _columns(data: Encoded, item: int, linear: bool) -> list[int]:
    """Return the item's columns but the first, which is the reference."""
    samples = data.refreshment()
    levels = data.levels + (2,) * (samples.num_waves - 1)
    if linear and item in samples.amounts:
        return [sum(levels) + samples.amounts.index(item)]
    start = int(first_level(levels)[item])
    return list(range(start + 1, start + levels[item]))


def _products(data: Encoded, term: str, target: str, linear: bool) -> list[tuple[int, ...]]:
    def columns(block: str) -> list[int]:
        unseen = target.startswith("W") and block == f"Y{int(target[1:]) + 1}"
        items = [j for j in _items(data, block) if not unseen or data.refreshment().refreshed[j]]
        return [column for j in items for column in _columns(data, j, linear)]

    return list(itertools.product(*map(columns, term.split(":"))))
