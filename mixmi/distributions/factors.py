"""Answers that shared factors tie together within a class, and a prior for their loadings."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from numpyro.distributions import Distribution, Normal, constraints

from mixmi.distributions.effects import Effects, Shifted
from mixmi.distributions.items import Items
from mixmi.kernels.blocks import materialized
from mixmi.kernels.factors import by_item, centred, draw_by_row, gains, product
from mixmi.kernels.gamma import safe_log
from mixmi.kernels.keys import fold_in
from mixmi.kernels.levels import item_log_softmax, item_of_level, one_hot
from mixmi.kernels.passes import Blocks
from mixmi.kernels.truncation import Possible, Truncation

_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1)]


class ItemLoadings(Distribution):
    """Normal ``(factors, num_levels)`` loadings around 0. An item's levels share a precision.

    Parameters
    ----------
    precisions : (factors, items) array
    levels : sequence of int
        The number of levels of each item.
    """

    support = constraints.independent(constraints.real, 2)
    pytree_data_fields = ("precisions",)
    pytree_aux_fields = ("levels",)

    def __init__(self, precisions: Any, levels: Sequence[int]) -> None:
        self.precisions, self.levels = precisions, tuple(levels)
        if jnp.shape(precisions)[1:] != (len(self.levels),):
            raise ValueError(
                f"ItemLoadings takes precisions of shape (factors, {len(self.levels)}), not "
                f"{jnp.shape(precisions)}."
            )
        super().__init__((), (len(precisions), sum(self.levels)), validate_args=False)

    @property
    def normal(self) -> Normal:
        """The law of each loading."""
        return Normal(0.0, jnp.asarray(self.precisions)[:, item_of_level(self.levels)] ** -0.5)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.normal.sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.normal.log_prob(value).sum((-2, -1))


class Block(NamedTuple):
    """Some rows of a `FactorItems`, their codes and any ``more`` arrays. Padding has no answers."""

    number: Any
    real: Array
    fn: "FactorItems"
    codes: Array
    more: Any


class FactorItems(Shifted, Distribution):
    """As `Items`, with ``factors @ loadings`` added to the log probabilities of the row's class.

    Parameters
    ----------
    table, index, levels
        As for `Items`.
    loadings : (r + k * q, num_levels) array
    factors : (rows, r) array
    scores : (rows, q) array, optional
        The continuous columns' normal scores. After the factors come k cosines of the rank of
        each, so that an answer can follow such a column along any smooth curve.
    effects : sequence of pairs, optional
        Groupings, each with its value of a `GroupEffects`. They shift the factors and the log odds.
    possible : optional
        ``data.possible``. Each row is then known to obey the rules, so only such completions of it
        count. Unlike in `Items`, nothing is divided by their probability.

    Examples
    --------
    >>> import numpy as np
    >>> answers = FactorItems(np.array([[0.5, 0.5]]), 0, (2,), np.log([[1, 3]]), np.ones((1, 1)))
    >>> np.exp(answers.log_prob(np.array([[1]]))).round(2)
    array([0.75], dtype=float32)
    """

    holds = "answers"
    support = Items.support
    pytree_data_fields = ("table", "index", "loadings", "factors", "scores", "effects")
    pytree_aux_fields = ("levels", "possible", "truncation")

    def __init__(
        self,
        table: Any,
        index: Any,
        levels: Sequence[int],
        loadings: Any,
        factors: Any,
        scores: Any = None,
        effects: Effects = (),
        possible: Possible = (),
    ) -> None:
        self.table, self.index, self.levels = table, index, tuple(levels)
        self.loadings, self.factors = loadings, factors
        self.scores = jnp.zeros((len(factors), 0)) if scores is None else scores
        shapes, width = [jnp.shape(x) for x in (table, loadings, factors)], sum(self.levels)
        more, size = len(loadings) - shapes[2][-1], jnp.shape(self.scores)[-1]
        fitting = shapes[0][1:] == shapes[1][1:] == (width,) and len(shapes[2]) == 2
        if not fitting or more < 0 or (more % size if size else more):
            raise ValueError(
                f"FactorItems takes a table of shape (classes, {width}), loadings of "
                f"(r + k * {size}, {width}) and factors of (rows, r); they are {shapes}."
            )
        self._hold_effects(effects, shapes[2][-1] + size + width)
        self.possible = possible
        self.truncation = Truncation(possible, self.levels) if possible else None
        batch = jnp.broadcast_shapes(jnp.shape(index), shapes[2][:1])
        super().__init__(batch, (len(self.levels),), validate_args=False)

    def in_blocks(self, codes: Array, more: Any = ()) -> Blocks:
        """Return the rows as `Block` s, with their part of ``more`` arrays of the rows."""
        index = jnp.broadcast_to(self.index, len(self.factors))
        groups = [(grouping.membership, grouping.basis.T) for grouping, _ in self.effects]

        def block(cut: Any) -> Block:
            number, real, (index, factors, scores, groups, codes, more) = cut
            effects = [
                (replace(grouping, membership=membership, basis=basis.T), values)
                for (grouping, values), (membership, basis) in zip(
                    self.effects, groups, strict=True
                )
            ]
            rest = self.loadings, factors, scores, effects, self.possible
            fn = FactorItems(self.table, index, self.levels, *rest)
            return Block(number, real, fn, jnp.where(real[:, None], codes, -1), more)

        by_row = index, self.factors, self.scores, groups, codes, more
        return Blocks.of(by_row, sum(self.levels)).prepared(block)

    @property
    def curves(self) -> Array:
        """The ``(k * q, rows)`` cosines, which are orthonormal over the ranks."""
        size = self.scores.shape[1]
        if not (number := (len(self.loadings) - self.factors.shape[1]) // max(size, 1)):
            return jnp.zeros((0, len(self.scores)))
        # The sine is Taylor's series, which is exact in float32 here, and vectorises.
        angle = materialized(np.pi * (0.5 - ndtr(materialized(jnp.asarray(self.scores).T))))
        first = materialized(angle * jnp.polyval(np.array(_SINE), angle**2))
        cosines = [jnp.ones_like(first), first]
        for _ in range(number - 1):
            cosines.append(2 * first * cosines[-1] - cosines[-2])
        return materialized(2**0.5 * jnp.vstack(cosines[1:]))

    @property
    def own_table(self) -> Array:
        """The ``(num_levels, rows)`` probabilities in each row's class."""
        table = jnp.asarray(self.table)
        members = jnp.arange(len(table))[:, None] == jnp.atleast_1d(self.index)
        return product(table.T, members.astype(table.dtype))

    @property
    def predictors(self) -> Array:
        """The factors and then the `curves`, with the rows last."""
        return materialized(jnp.vstack([materialized(self.whole_factors.T), self.curves]))

    @property
    def shifts(self) -> Array:
        """The ``(num_levels, rows)`` changes in the log odds."""
        shifts = product(centred(self.loadings.T, self.levels), self.predictors)
        return shifts + self.item_effects if self.effects else shifts

    @property
    def item_effects(self) -> Array:
        """The part of the `shifts` that the groups add to each level, beside their factors."""
        return self.summed_effects(slice(-sum(self.levels), None))

    def shifted(self, table: Array) -> Array:
        """Multiply a ``(num_levels, rows)`` table by the groups' `item_effects`."""
        return table * jnp.exp(self.item_effects) if self.effects else table

    @property
    def log_probs(self) -> Array:
        """Each row's log probability of every level."""
        return item_log_softmax(safe_log(self.table)[self.index] + self.shifts.T, self.levels)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        log_prob = (one_hot(value, self.levels) * (log_probs := self.log_probs)).sum(-1)
        if not (cut := self.truncation):
            return log_prob
        table, codes = (
            jnp.broadcast_to(x, (*log_prob.shape, x.shape[-1])).reshape(-1, x.shape[-1])
            for x in (jnp.exp(log_probs), value)
        )
        obeying = cut.log_correction(table, jnp.arange(len(table)), codes) + cut.log_total(table)
        return log_prob + obeying.reshape(log_prob.shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.fill(key, jnp.full(self.shape(sample_shape), -1))

    def fill(self, key: Any, value: Array) -> Array:
        """Return the answers with their missing values drawn."""

        def filled(key: Any, fn: FactorItems, value: Array) -> Array:
            if value.ndim == 2 and not fn.possible:
                drawn = draw_by_row(key, fn.own_table * gains(fn.shifts), fn.levels).T
                return jnp.where(value < 0, drawn.astype(value.dtype), value)
            rows = jnp.arange(len(fn.factors))
            return Items(jnp.exp(fn.log_probs), rows, fn.levels, fn.possible).fill(key, value)

        if value.ndim > 2:
            return filled(key, self, value)
        return self.in_blocks(value).map(lambda b: filled(fold_in(key, b.number), b.fn, b.codes))

    @property
    def probs(self) -> Array:
        """The ``(num_levels, rows)`` probabilities, without regard to any rules."""
        weights = self.own_table * gains(self.shifts)
        return weights / by_item(weights, self.levels)[item_of_level(self.levels)]

    def expected_shares(self) -> Array:
        """Return each level's expected share among these rows."""
        blocks = self.in_blocks(jnp.zeros((len(self.factors), 0), np.int8))
        totals, _ = blocks.reduce(lambda b: (product(b.fn.probs, b.real.astype(float)), None))
        return totals / blocks.num_rows
