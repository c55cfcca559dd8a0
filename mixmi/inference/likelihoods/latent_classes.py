"""The priors of the class sites, whose counts make their weights conjugate."""

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import Choice
from mixmi.distributions.paths import MarkovPath
from mixmi.inference.contract import Indexed, Likelihood
from mixmi.inference.likelihoods.plain import Plain
from mixmi.inference.state import Context
from mixmi.inference.tracing.sites import Site, Values
from mixmi.kernels.classes import count_classes
from mixmi.kernels.gamma import safe_log


def _count_cells(cells: Array, table: Array) -> Array:
    return count_classes(cells.ravel(), table.size).reshape(table.shape)


class CategoricalLikelihood(Plain):
    """A categorical site, which is counted if it is a class whose weights all rows share."""

    distributions = (dist.CategoricalProbs,)

    @property
    def counted(self) -> tuple[str, ...]:
        node = self.node
        latent = node.kind and node.unit and not node.observed
        return ("probs",) if latent and len(node.field_shapes["probs"]) == 1 else ()

    def log_prior(self, site: Site) -> Array | None:
        return safe_log(site.base.probs)[:, None] if self.counted else None

    def statistics(self, site: Site, context: Context) -> Values:
        return {"probs": _count_cells(site.value, site.base.probs)} if self.counted else {}


class ChoiceLikelihood(Indexed, Plain):
    """A class given another class."""

    distributions, takes_masks = (Choice,), False

    @property
    def counted(self) -> tuple[str, ...]:
        return ("table",) if self.node.unit and not self.node.observed else ()

    def log_prior(self, site: Site) -> Array:
        return site.base.log_table[jnp.ravel(site.base.index)].T

    def statistics(self, site: Site, context: Context) -> Values:
        fn, value = site.base, site.value
        cells = value if fn.nested else fn.index * fn.table.shape[1] + value
        return {"table": _count_cells(cells, fn.table)} if self.counted else {}


class PathLikelihood(Likelihood):
    """Each person's states, whose first ones and whose moves are counted."""

    distributions = (MarkovPath,)

    @property
    def counted(self) -> tuple[str, ...]:
        return "initial", "transitions"

    def statistics(self, site: Site, context: Context) -> Values:
        fn, states = site.base, site.value
        size = fn.initial.shape[1]
        moves = _count_cells(states[:, :-1] * size + states[:, 1:] % size, fn.transitions)
        return {"initial": _count_cells(states[:, 0], fn.initial), "transitions": moves}
