"""Rows within groups: their plate, and weights that differ by group."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution, constraints

from mixmi.distributions.supports import StickSimplex
from mixmi.encoded import Encoded
from mixmi.kernels.gamma import draw_log_gamma, positive, safe_log


@contextmanager
def members(by_group: Any, data: Encoded) -> Iterator[Any]:
    """Enter the rows' plate, and yield for each row its group's element of ``by_group``.

    Write ``with members(w, data) as group_class:`` after the plate ``"groups"`` that holds ``w``.
    Plain indexing would give a wrong density under enumeration, which needs nested plates and
    padding. The driver gets one flat plate, so that groups cost no more than their rows.
    """
    if data.groups is None or data.membership is None:
        raise ValueError("This model needs groups: pass design=mixmi.Multilevel(group=...).")
    if data.enumerable:
        groups = numpyro.plate("groups", data.groups.num_rows, dim=-1)
        with groups, numpyro.plate("members", len(data.codes), dim=-2):
            yield by_group
    else:
        with numpyro.plate("rows", data.num_rows):
            spread = Spread(by_group, data.membership)
            yield numpyro.sample("own_group", spread, obs=spread.sample(None))


class Spread(Distribution):
    """Each row's copy of its group's value. As a site, it shows the driver where that came from."""

    support = constraints.nonnegative_integer
    pytree_data_fields = ("by_group", "membership")

    def __init__(self, by_group: Any, membership: Any) -> None:
        self.by_group, self.membership = by_group, membership
        super().__init__(jnp.shape(membership), validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        by_row = jnp.asarray(self.by_group)[self.membership]
        return jnp.broadcast_to(by_row, (*sample_shape, *by_row.shape))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return jnp.where(value == self.sample(None), 0.0, -jnp.inf)


class CentredDirichlet(Distribution):
    """``Dirichlet(precision * centre)``: weights that scatter around other weights.

    Examples
    --------
    >>> weights = CentredDirichlet(jnp.array([0.2, 0.8]), 1e6).sample(jax.random.key(0))
    >>> round(float(weights[1]), 2)
    0.8
    """

    arg_constraints = {"centre": StickSimplex(), "precision": constraints.positive}  # noqa: RUF012
    support = StickSimplex()

    def __init__(self, centre: Any, precision: Any, *, validate_args: bool | None = None) -> None:
        if jnp.ndim(centre) != 1 or jnp.ndim(precision):
            raise ValueError("CentredDirichlet takes one vector of weights and one number.")
        self.centre, self.precision = centre, precision
        super().__init__((), jnp.shape(centre), validate_args=validate_args)

    @property
    def concentration(self) -> Array:
        """The Dirichlet counts, of which none underflows."""
        return self.precision * jnp.maximum(self.centre, 1e-20)

    def totals(self, counts: Array) -> Array:
        """Sum counts within each Dirichlet. The result broadcasts with the precision."""
        return counts.sum(-1)

    def for_centre(self, counts: Array) -> Array:
        """Lay counts out as the centre is."""
        return counts.reshape(-1, len(self.centre)).sum(0)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        shapes = jnp.broadcast_to(self.concentration, self.shape(sample_shape))
        return positive(jax.nn.log_softmax(draw_log_gamma(key, shapes)))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        counts = self.concentration
        normaliser = gammaln(counts.sum()) - gammaln(counts).sum()
        return normaliser + ((counts - 1) * safe_log(value)).sum(-1)
