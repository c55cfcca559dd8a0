"""Regressions of who responds. NUTS draws their coefficients, on predictors laid out once."""

import jax.numpy as jnp
from jax import Array

from mixmi.distributions import Attrition, LogitChain, RepeatedItems
from mixmi.encoded import Completed
from mixmi.inference.contract import Likelihood, Likelihoods
from mixmi.inference.likelihoods.answers import check_predictors
from mixmi.inference.state import Context, State
from mixmi.inference.tracing.sites import ModelError, Site, Values


class _Logits(Likelihood):
    takes_sensitivity = True

    def prepared(self, site: Site) -> Values:
        return site.base.design()

    def log_likelihood(self, site: Site, statistics: Values) -> Array:
        return site.base.total_log_prob(statistics)


class ChainLikelihood(_Logits):
    """Answers and responses with every way to fill a row summed out (Deng 2012, chapter 2)."""

    distributions = (LogitChain,)

    def check(self, likelihoods: Likelihoods) -> None:
        check_predictors(self, likelihoods)

    def fill(self, rng_key: Array, so_far: Completed, state: State, context: Context) -> Completed:
        fn = context.sites(state.values)[self.name].base
        codes, staying = jnp.split(fn.complete(rng_key), [len(fn.levels)], 1)
        return so_far._replace(codes=codes, staying=staying)

    def record(self, rng_key: Array, site: Site, so_far: Values, levels: tuple[int, ...]) -> Values:
        return {"margins": site.base.expected_shares()}


class AttritionLikelihood(_Logits):
    """The responses given the answers, which are imputed together with the rows' classes."""

    distributions, fills_predictors = (Attrition,), True

    def check(self, likelihoods: Likelihoods) -> None:
        answers = self.graph.nodes.get(self.graph.answers or "")
        if (
            answers
            and answers.name in self.node.parents
            and not (answers.kind is RepeatedItems and self.node.observed)
        ):
            raise ModelError(
                f"Site {self.name!r} depends on the value of {answers.name!r}, which has missing "
                "values. It must be observed, and those answers must be RepeatedItems."
            )
