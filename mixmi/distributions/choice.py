"""A class whose probabilities depend on another class."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import CategoricalProbs, Distribution, constraints

from mixmi.kernels.gamma import safe_log


class Choice(Distribution):
    """``Categorical(table[index])``, with the table and the index kept apart.

    Examples
    --------
    >>> import numpy as np
    >>> table = np.array([[0.5, 0.5], [0.1, 0.9]])
    >>> round(float(np.exp(Choice(table, 1).log_prob(0))), 2)
    0.1
    """

    has_enumerate_support = True
    pytree_data_fields = ("table", "index")

    def __init__(self, table: Any, index: Any, *, validate_args: bool | None = None) -> None:
        if jnp.ndim(table) != 2:
            raise ValueError(f"Choice takes a table with two axes, not shape {jnp.shape(table)}.")
        self.table, self.index = table, index
        super().__init__(jnp.shape(index), validate_args=validate_args)

    @constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> Any:
        return constraints.integer_interval(0, jnp.shape(self.table)[1] - 1)

    def enumerate_support(self, expand: bool = True) -> Array:
        values = jnp.arange(jnp.shape(self.table)[1]).reshape(-1, *[1] * len(self.batch_shape))
        return jnp.broadcast_to(values, (len(values), *self.batch_shape)) if expand else values

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return CategoricalProbs(jnp.asarray(self.table)[self.index]).sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return safe_log(self.table)[self.index, value]

    def log_prob_by_class(self, value: Array) -> Array:
        """Return the ``(classes, rows)`` log probabilities under every value of the index."""
        return safe_log(self.table)[:, value]
