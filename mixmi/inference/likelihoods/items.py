"""Items that are independent within a class."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from mixmi.distributions import Items
from mixmi.inference.contract import Indexed, Likelihoods
from mixmi.inference.likelihoods.answers import AnswersLikelihood
from mixmi.inference.likelihoods.truncation import TiedMissingStep, TruncatedTableStep
from mixmi.inference.state import Context, State, Step
from mixmi.inference.steps.classes import BY_ENUMERATION
from mixmi.inference.tracing.sites import Site, Values
from mixmi.kernels.classes import draw_classes
from mixmi.kernels.gamma import safe_log
from mixmi.kernels.levels import item_sum


class ItemsLikelihood(AnswersLikelihood, Indexed):
    """A product of multinomials. Counts by class and level are sufficient (Si 2012, 2.3.1)."""

    distributions, ignores_empty_rows = (Items,), True

    @property
    def class_method(self) -> str | None:
        return BY_ENUMERATION if self.of_rows else None

    def draw_classes(
        self, rng_key: Array, log_prior: Array, state: State, context: Context
    ) -> tuple[State, Array]:
        """Draw the classes with missing values summed out (Vidotto 2018, algorithm 3.1).

        p(z_i = k | rest) is proportional to prior[k, i] * prod over observed j of table[k, x_ij],
        divided under rules by the class's probability of a possible row.
        """
        site = context.sites(state.values)[self.name]
        classes, log_likelihood, counts = draw_classes(
            rng_key,
            log_prior - site.base.log_possible[:, None],
            safe_log(site.base.table),
            context.bundled(site),
        )
        state = state.with_values({self.index: classes})
        return state.with_statistics(self.name, {"table": counts}), log_likelihood

    @property
    def counted(self) -> tuple[str, ...]:
        return ("table",) if self.holds_data else ()

    def statistics(self, site: Site, context: Context) -> Values:
        return {"table": self.table_counts(site, context)} if self.counted else {}

    def log_likelihood(self, site: Site, statistics: Values) -> Array:
        total, fn = super().log_likelihood(site, statistics), site.base
        if not fn.truncation:
            return total
        sizes = item_sum(statistics["table"], fn.levels)[:, fn.truncation.items[0]]
        return total - jnp.sum(sizes * fn.log_possible)

    @classmethod
    def steps(cls, likelihoods: Likelihoods, class_steps: Sequence[Any]) -> list[Step]:
        tied = [site for site in cls.among(likelihoods) if site.of_rows and site.node.truncated]
        kinds = TruncatedTableStep, TiedMissingStep
        return [
            step for site in tied for kind in kinds for step in kind.find(site.graph, site.name)
        ]
