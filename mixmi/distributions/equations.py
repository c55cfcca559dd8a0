"""The regressions' equations, at the values that a mixture gives their predictors."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers

from mixmi.encoded import Encoded
from mixmi.encoded.equations import Equation
from mixmi.encoded.groupings import spacings
from mixmi.kernels.blocks import materialized, rows_of
from mixmi.kernels.outcomes import bins_of


class Design(NamedTuple):
    """An equation with the ``(columns, rows)`` cells that it is evaluated at.

    For each level of a design it has each row's group, and the ``places`` of its varying
    coefficients among all equations'. The rows of a group-level outcome are the groups. A lagged
    equation has each row's wave, and the same person's ``previous`` row. Its matrix may be
    ``known`` already.
    """

    equation: Equation
    cells: Array
    memberships: tuple[Array, ...] = ()
    places: tuple[Any, ...] = ()
    waves: Any = None
    previous: Any = None
    known: Any = None

    @property
    def outcome(self) -> Array:
        """The ``(rows, 1 or 2)`` cells of the outcome."""
        return jnp.asarray(self.cells)[np.array(self.equation.outcomes)].T.astype(jnp.int32)

    def last_answers(self, answers: Array) -> Array:
        """Return the cell that stands for a lagged outcome among its own predictors."""
        previous = jnp.asarray(self.previous)
        spacing = spacings(jnp.asarray(self.waves), previous)
        return jnp.maximum(answers[previous], 0) + self.equation.size * spacing

    @property
    def matrix(self) -> Array:
        """The ``(terms, rows)`` model matrix."""
        if self.known is not None:
            return self.known
        tables, cells = jnp.asarray(self.equation.tables), jnp.asarray(self.cells)
        if self.equation.lagged:
            (own,) = self.equation.outcomes
            cells = cells.at[own].set(self.last_answers(cells[own]).astype(cells.dtype))
        first = tables.shape[1] * jnp.arange(len(tables))[:, None]
        at = first + jnp.maximum(rows_of(cells, self.equation.sources), 0)
        functions = materialized(rows_of(tables.ravel(), at))
        matrix, *others = (rows_of(functions, factor) for factor in self.equation.factors)
        for other in others:
            matrix *= other
        return materialized(matrix)


def designs(mixture: Callable[[Encoded], Any], data: Encoded) -> list[Design]:
    """Run the mixture, and return each equation at the values that it gives the predictors.

    `mixmi.impute` hands the model its present imputations. Under any other sampler a missing
    continuous predictor is the mixture's latent score, and no other predictor may be missing.
    """
    regressions = data.regressions
    if data.only_regressions:
        mixture = _no_mixture
    if regressions is None or not data.enumerable:
        mixture(data)
        if regressions is None:
            return []
        pairs = itertools.zip_longest(designs_at(data, regressions.cells), regressions.matrices)
        return [design._replace(known=matrix) for design, matrix in pairs]
    if any(regressions.incomplete._replace(scores=False)):
        raise ValueError(
            "Missing predictors that are items or outcomes cannot be enumerated. Run this model "
            "with mixmi.impute, or on rows that have them."
        )
    sites, cells = handlers.trace(mixture).get_trace(data), jnp.asarray(regressions.cells)
    for site in sites.values():
        if site["type"] == "sample" and getattr(site["fn"], "holds", None) == "scores":
            at = regressions.continuous
            bins = bins_of(regressions.edges_of(at), site["value"].reshape(cells.shape[1], -1).T)
            cells = cells.at[at].set(jnp.where(cells[at] < 0, bins.astype(cells.dtype), cells[at]))
    return list(designs_at(data, cells))


def _no_mixture(data: Encoded) -> None:
    """Stand in for a mixture that has no column."""


def designs_at(data: Encoded, cells: Array) -> Iterator[Design]:
    """Yield each equation at these cells."""
    assert data.regressions
    memberships = tuple(g.membership for g in data.groupings if not g.of_waves)
    ends = np.zeros(len(memberships), int)
    for equation in data.regressions.equations:
        starts, ends = ends, ends + [varying.shape[1] for varying in equation.varying]
        places = tuple(map(np.arange, starts, ends))
        if equation.lagged:
            waves = data.groupings[-1]
            yield Design(equation, cells, memberships, places, waves.membership, waves.previous)
        elif equation.level is None:
            yield Design(equation, cells, memberships, places)
        else:
            rows = data.regressions.first_rows[equation.level]
            of_groups = tuple(jnp.asarray(membership)[rows] for membership in memberships)
            yield Design(equation, jnp.asarray(cells)[:, rows], of_groups, places)
