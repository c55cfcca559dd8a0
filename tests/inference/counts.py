"""A likelihood that the package does not have: counts that are Poisson within a class.

The distribution alone would run, by the general steps. `CountsLikelihood` adds its density for all
classes at once, its sufficient statistics, and an exact step for its rates.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpyro.distributions as dist

from mixmi.inference.contract import Evidence
from mixmi.inference.likelihoods.plain import Plain
from mixmi.inference.state import Step
from mixmi.kernels.gamma import draw_log_gamma


class Counts(dist.Distribution):
    """``Poisson(rates[index])``."""

    support = dist.constraints.nonnegative_integer
    pytree_data_fields = ("rates", "index")

    def __init__(self, rates, index):
        self.rates, self.index = rates, index
        super().__init__(jnp.shape(index), validate_args=False)

    def sample(self, key, sample_shape=()):
        return dist.Poisson(self.rates[self.index]).sample(key, sample_shape)

    def log_prob(self, value):
        return dist.Poisson(self.rates[self.index], validate_args=False).log_prob(value)


class CountsLikelihood(Plain):
    distributions = (Counts,)

    def indexed_by(self, parent):
        return self.node.uses_as(parent, "index")

    def evidence(self, rng_key, sites, context):
        site = sites[self.name]

        def log_density(block):
            counts, seen = block
            rates = site.base.rates.reshape(-1, *[1] * counts.ndim)
            return counts * jnp.log(rates) - seen * rates

        return Evidence(
            log_density, (jnp.where(site.mask, site.value, 0).T, site.mask.T), self.recount
        )

    def statistics(self, site, context):
        both = jnp.stack([jnp.where(site.mask, site.value, 0), site.mask], -1)
        return {"sums": jnp.zeros((len(site.base.rates), 2)).at[site.base.index].add(both)}

    @classmethod
    def steps(cls, likelihoods, class_steps):
        priors = {
            s.name: s.graph.sole_prior(s.name, "rates", dist.Gamma) for s in cls.among(likelihoods)
        }
        return [RatesStep(rates, name) for name, rates in priors.items() if rates]


@dataclass(frozen=True)
class RatesStep(Step):
    """A class's rate is Gamma(shape + the sum of its counts, rate + their number)."""

    rates: str
    counts: str

    @property
    def methods(self):
        return {self.rates: "exact Gamma draw, from the sums"}

    def __call__(self, rng_key, state, context):
        prior = context.sites(state.values)[self.rates].base
        total, number = state.statistics[self.counts]["sums"].T
        drawn = jnp.exp(draw_log_gamma(rng_key, prior.concentration + total))
        return state.with_values({self.rates: drawn / (prior.rate + number)})
