"""Categorical items with different numbers of levels, and a prior for their probabilities."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from mixmi.distributions.supports import ItemSimplex
from mixmi.kernels.classes import EXACT
from mixmi.kernels.gamma import draw_log_gamma, positive, safe_log
from mixmi.kernels.keys import split
from mixmi.kernels.levels import draw_levels, item_log_softmax, item_sum, one_hot
from mixmi.kernels.truncation import Possible, Truncation


def item_softmax(logits: ArrayLike, levels: Sequence[int]) -> Array:
    """Turn ``(..., num_levels)`` logits into probabilities that sum to one within each item.

    Examples
    --------
    >>> import numpy as np
    >>> item_softmax(np.zeros(6), levels=(2, 4)).tolist()
    [0.5, 0.5, 0.25, 0.25, 0.25, 0.25]
    """
    return positive(item_log_softmax(logits, tuple(levels)))


class ItemDirichlet(Distribution):
    """An independent Dirichlet for each item, laid end to end in one vector.

    Parameters
    ----------
    concentration : float or (..., num_levels) array
        The prior count of every level.
    levels : sequence of int
        The number of levels of each item.

    Examples
    --------
    >>> import jax
    >>> probs = ItemDirichlet(1.0, levels=(2, 3)).sample(jax.random.key(0))
    >>> round(float(probs[:2].sum()), 4), round(float(probs[2:].sum()), 4)
    (1.0, 1.0)
    """

    arg_constraints = {"concentration": constraints.independent(constraints.positive, 1)}  # noqa: RUF012
    pytree_aux_fields = ("levels",)

    def __init__(
        self, concentration: Any, levels: Sequence[int], *, validate_args: bool | None = None
    ) -> None:
        self.levels = tuple(levels)
        width, shape = sum(self.levels), jnp.shape(concentration)
        if shape[-1:] not in [(), (1,), (width,)]:
            raise ValueError(
                f"ItemDirichlet takes one concentration, or one for each of the {width} levels; "
                f"it got shape {shape}."
            )
        # Plain numbers stay in NumPy, where NumPyro can check them before anything compiles.
        array = np if isinstance(concentration, float | int | np.ndarray) else jnp
        self.concentration = array.broadcast_to(concentration, (*shape[:-1], width))
        super().__init__(shape[:-1], (width,), validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> ItemSimplex:
        return ItemSimplex(self.levels)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        shapes = jnp.broadcast_to(self.concentration, self.shape(sample_shape))
        return item_softmax(draw_log_gamma(key, shapes), self.levels)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        counts = jnp.asarray(self.concentration, float)
        normaliser = gammaln(item_sum(counts, self.levels)).sum(-1) - gammaln(counts).sum(-1)
        return normaliser + ((counts - 1) * safe_log(value)).sum(-1)


class Items(Distribution):
    """A row's answers to all items, independent given the row of ``table`` that ``index`` names.

    A missing value, coded -1, is summed out: it adds nothing to the log probability.

    Parameters
    ----------
    table : (classes, num_levels) array
        Each class's probabilities, summing to one within each item.
    index : integer array
        Each row's class.
    levels : sequence of int
        The number of levels of each item.
    possible : optional
        ``data.possible``. Each class is then cut to the combinations that the rules allow, and
        divided by their probability.

    Examples
    --------
    >>> import numpy as np
    >>> table = np.array([[0.5, 0.5, 0.1, 0.9], [0.2, 0.8, 0.7, 0.3]])
    >>> answers = Items(table, np.array([0, 1]), levels=(2, 2))
    >>> np.exp(answers.log_prob(np.array([[0, 1], [1, -1]]))).round(2)
    array([0.45, 0.8 ], dtype=float32)
    """

    holds = "answers"
    support = constraints.independent(constraints.integer_greater_than(-1), 1)
    pytree_data_fields = ("table", "index")
    pytree_aux_fields = ("levels", "truncation")

    def __init__(
        self,
        table: Any,
        index: Any,
        levels: Sequence[int],
        possible: Possible = (),
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.table, self.index, self.levels = table, index, tuple(levels)
        self.truncation = Truncation(possible, self.levels) if possible else None
        if jnp.shape(table)[1:] != (sum(self.levels),):
            raise ValueError(
                f"Items takes a table of shape (classes, {sum(self.levels)}) and, apart from it, "
                f"each row's class; the table has shape {jnp.shape(table)}."
            )
        super().__init__(jnp.shape(index), (len(self.levels),), validate_args=validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.fill(key, jnp.full(self.shape(sample_shape), -1))

    def fill(self, key: Any, value: Array) -> Array:
        """Return the answers with their missing values drawn."""
        table, index = jnp.asarray(self.table), jnp.broadcast_to(self.index, value.shape[:-1])
        if self.truncation:
            key, tied_key = split(key)
            rows = value.reshape(-1, value.shape[-1])
            value = self.truncation.fill(tied_key, table, index.ravel(), rows).reshape(value.shape)
        drawn = draw_levels(key, table, index, self.levels)
        return jnp.where(value < 0, drawn.astype(value.dtype), value)

    @property
    def mixed_table(self) -> Array:
        """Each class's probability of every level."""
        table, cut = jnp.asarray(self.table), self.truncation
        return table.at[:, cut.columns].multiply(cut.gains(table[:, cut.columns])) if cut else table

    @property
    def log_possible(self) -> Array:
        """The log of what each class's probabilities are divided by."""
        table = jnp.asarray(self.table)
        return self.truncation.log_total(table) if self.truncation else jnp.zeros(len(table))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        answers, table = one_hot(value, self.levels).astype(float), jnp.asarray(self.table)
        log_prob = jnp.einsum("...l,...l", answers, safe_log(table)[self.index], precision=EXACT)
        if self.truncation:
            log_prob += self.truncation.log_correction(table, self.index, jnp.asarray(value))
        return log_prob

    def log_prob_by_class(self, value: Array) -> Array:
        """Return the ``(classes, rows)`` log probabilities of rows with complete tied items."""
        answers = one_hot(value, self.levels).astype(float)
        by_class = jnp.einsum("kl,nl->kn", safe_log(self.table), answers, precision=EXACT)
        return by_class - self.log_possible[:, None] if self.truncation else by_class
