"""A class whose probabilities depend on another class."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import CategoricalLogits, Distribution, constraints

from mixmi.kernels.gamma import safe_log

# An infinite log probability would give NUTS undefined gradients.
IMPOSSIBLE = -1e30


class Choice(Distribution):
    """``Categorical(table[index])``, with the table and the index kept apart.

    If ``nested``, each value of the index has classes of its own: with K columns in the table,
    index i leads to the classes ``i * K`` to ``i * K + K - 1``.

    Examples
    --------
    >>> table = np.array([[0.5, 0.5], [0.1, 0.9]])
    >>> round(float(np.exp(Choice(table, 1).log_prob(0))), 2)
    0.1
    """

    has_enumerate_support = True
    pytree_data_fields = ("table", "index")
    pytree_aux_fields = ("nested",)

    def __init__(
        self, table: Any, index: Any, nested: bool = False, *, validate_args: bool | None = None
    ) -> None:
        if jnp.ndim(table) != 2:
            raise ValueError(f"Choice takes a table with two axes, not shape {jnp.shape(table)}.")
        self.table, self.index, self.nested = table, index, nested
        super().__init__(jnp.shape(index), validate_args=validate_args)

    @property
    def num_values(self) -> int:
        """The number of classes in all."""
        return jnp.size(self.table) if self.nested else jnp.shape(self.table)[1]

    @property
    def log_table(self) -> Array:
        """The log probability of every class, for each value of the index."""
        log_table = safe_log(self.table)
        if not self.nested:
            return log_table
        same_index = np.eye(len(log_table), dtype=bool)[:, :, None]
        return jnp.where(same_index, log_table, IMPOSSIBLE).reshape(len(log_table), -1)

    @constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> Any:
        return constraints.integer_interval(0, self.num_values - 1)

    def enumerate_support(self, expand: bool = True) -> Array:
        values = jnp.arange(self.num_values).reshape(-1, *[1] * len(self.batch_shape))
        return jnp.broadcast_to(values, (len(values), *self.batch_shape)) if expand else values

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return CategoricalLogits(self.log_table[self.index]).sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.log_table[self.index, value]

    def log_prob_by_class(self, value: Array) -> Array:
        """Return the ``(classes, rows)`` log probabilities under every value of the index."""
        return self.log_table[:, value]
