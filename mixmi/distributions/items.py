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
from mixmi.kernels.levels import draw_levels, item_log_softmax, item_sum, one_hot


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

    A gap, coded -1, is summed out: it adds nothing to the log probability.

    Parameters
    ----------
    table : (classes, num_levels) array
        Each class's probabilities, summing to one within each item.
    index : integer array
        Each row's class.
    levels : sequence of int
        The number of levels of each item.

    Examples
    --------
    >>> import numpy as np
    >>> table = np.array([[0.5, 0.5, 0.1, 0.9], [0.2, 0.8, 0.7, 0.3]])
    >>> answers = Items(table, np.array([0, 1]), levels=(2, 2))
    >>> np.exp(answers.log_prob(np.array([[0, 1], [1, -1]]))).round(2)
    array([0.45, 0.8 ], dtype=float32)
    """

    support = constraints.independent(constraints.integer_greater_than(-1), 1)
    pytree_data_fields = ("table", "index")
    pytree_aux_fields = ("levels",)

    def __init__(
        self, table: Any, index: Any, levels: Sequence[int], *, validate_args: bool | None = None
    ) -> None:
        self.table, self.index, self.levels = table, index, tuple(levels)
        if jnp.shape(table)[1:] != (sum(self.levels),):
            raise ValueError(
                f"Items takes a table of shape (classes, {sum(self.levels)}) and, apart from it, "
                f"each row's class; the table has shape {jnp.shape(table)}."
            )
        super().__init__(jnp.shape(index), (len(self.levels),), validate_args=validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        index = jnp.broadcast_to(self.index, (*sample_shape, *self.batch_shape))
        return draw_levels(key, jnp.asarray(self.table), index, self.levels)

    @property
    def mixed_table(self) -> Array:
        """Each class's probabilities. Relatives of `Items` mix them from several tables."""
        return jnp.asarray(self.table)

    def fill(self, key: Any, value: Array) -> Array:
        """Return the answers with their gaps drawn."""
        return jnp.where(value < 0, self.sample(key).astype(value.dtype), value)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        answers = one_hot(value, self.levels).astype(float)
        return jnp.einsum("...l,...l", answers, safe_log(self.table)[self.index], precision=EXACT)

    def log_prob_by_class(self, value: Array) -> Array:
        """Return the ``(classes, rows)`` log probabilities under every value of the index."""
        answers = one_hot(value, self.levels).astype(float)
        return jnp.einsum("kl,nl->kn", safe_log(self.table), answers, precision=EXACT)
