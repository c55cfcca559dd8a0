"""A pattern mixture whose leavers shift the log odds in the same way in every class."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.distributions import ItemDirichlet, TiltedItems, item_softmax
from mixmi.inference.contract import Likelihoods
from mixmi.inference.likelihoods.patterns import PatternLikelihood
from mixmi.inference.likelihoods.truncation import proper_prior
from mixmi.inference.state import Context, State, Step
from mixmi.inference.steps.classes import BY_ENUMERATION
from mixmi.inference.tracing.sites import Site, Values
from mixmi.kernels.bundles import bundle
from mixmi.kernels.classes import draw_classes
from mixmi.kernels.gamma import draw_log_gammas, safe_log
from mixmi.kernels.keys import split
from mixmi.kernels.levels import item_of_level, item_sum


class TiltedLikelihood(PatternLikelihood):
    """The auxiliary variables say which answers were given afresh.

    The answers of stayers, of leavers and of the unasked count as items of their own, and so do the
    responses. That leaves an ordinary mixture.
    """

    distributions = (TiltedItems,)

    @property
    def class_method(self) -> str:
        return BY_ENUMERATION

    def draw_classes(
        self, rng_key: Array, log_prior: Array, state: State, context: Context
    ) -> tuple[State, Array]:
        """Draw which answers are fresh, and then the classes. The model and sampler are ours.

        p(z_i = k | rest) is proportional to prior[k, i] * p(known responses | k) * the product of
        the fresh answers' probabilities in the stayers', the leavers' or the unasked's table.
        """
        fn, (rng_key, key) = context.sites(state.values)[self.name].base, split(rng_key)
        fresh, kept = fn.answers.fresh_answers(key, context.inputs.data.codes)
        shifted = np.isin(np.arange(len(fn.levels)), fn.shifted)
        kind = jnp.where(shifted, fn.samples.stayed[:, fn.patterns.response_of], 1)
        stayers, leavers, unasked = (
            jnp.where(kind == response, fresh, -1) for response in (1, 0, -1)
        )
        codes = jnp.hstack(
            [stayers, leavers[:, fn.shifted], unasked[:, fn.shifted], fn.samples.stayed]
        )
        levels = fn.levels + 2 * fn.leaver_levels + (2,) * fn.stay.shape[1]
        responses = jnp.stack([1 - fn.stay, fn.stay], -1).reshape(len(fn.stay), -1)
        tables = [fn.table, fn.leaver_table, fn.unasked_table, responses]
        classes, log_likelihood, all_counts = draw_classes(
            rng_key,
            log_prior,
            safe_log(jnp.hstack(tables)),
            bundle(codes, levels),
        )
        *parts, stay = jnp.split(all_counts, np.cumsum([table.shape[1] for table in tables[:3]]), 1)
        counts = dict(zip(("table", "leaver_table", "unasked_table"), parts, strict=True))
        counts |= {"stay": jnp.stack([stay[:, 1::2], stay[:, ::2]]), "persistence": kept}
        state = state.with_values({self.index: classes})
        return state.with_statistics(self.name, counts), log_likelihood

    @property
    def counted(self) -> tuple[str, ...]:
        return ("persistence",)

    @property
    def chances(self) -> tuple[str, ...]:
        return "stay", "persistence"

    def initial_statistics(self, rng_key: Array, site: Site, context: Context) -> Values:
        return super().initial_statistics(rng_key, site, context) | {
            "unasked_table": jnp.zeros_like(site.base.unasked_table),
            "persistence": jnp.ones((2, len(site.base.persistence))),
        }

    @classmethod
    def steps(cls, likelihoods: Likelihoods, class_steps: Sequence[Any]) -> list[Step]:
        (site,) = cls.among(likelihoods)
        table = site.graph.sole_prior(site.name, "table", ItemDirichlet)
        return [TiltedTableStep(table, site.name)] if table else []


@dataclass(frozen=True)
class TiltedTableStep(Step):
    """Splits the unasked rows' answers between stayers and leavers, and draws the Dirichlet table.

        leavers' part of a count n ~ Binomial(n, (1 - stay) * leaver_table / unasked_table)
        s ~ Gamma(the item's prior and stayers' counts),  d ~ Gamma(its leavers' count)
        g_l ~ Gamma(prior_l + count_l, 1 + (d / s) * leaver_table_l / table_l)

    The new ``(classes, levels)`` table is g, normalised within items. The leavers' probabilities
    are divided by a sum that is linear in the item, so this is the draw of `TruncatedTableStep`.
    """

    name: str
    answers: str
    draws_first: ClassVar[bool] = True

    @property
    def methods(self) -> dict[str, str]:
        return {self.name: "exact Gamma draws"}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, counts = context.sites(state.values), state.statistics[self.answers]
        fn, (rng_key, key) = sites[self.answers].base, split(rng_key)
        leaving = (1 - fn.stay[:, fn.response_of[fn.columns]]) * fn.leaver_table
        chances = (leaving / jnp.maximum(fn.unasked_table, 1e-37)).clip(0, 1)
        as_leavers = jax.random.binomial(key, counts["unasked_table"], chances)
        stayers = proper_prior(sites[self.name]) + counts["table"]
        stayers = stayers.at[:, fn.columns].add(counts["unasked_table"] - as_leavers)
        leavers = jnp.zeros_like(stayers).at[:, fn.columns].set(counts["leaver_table"] + as_leavers)
        sizes, item = item_sum(leavers, fn.levels), item_of_level(fn.levels)
        shapes = {
            "levels": stayers + leavers,
            "scales": item_sum(stayers, fn.levels),
            "divisors": jnp.maximum(sizes, 1),
        }
        draws = draw_log_gammas(rng_key, shapes)
        log_auxiliary = jnp.where(sizes > 0, draws["divisors"] - draws["scales"], -np.inf)[:, item]
        log_gains = safe_log(fn.patterns.as_leavers) - safe_log(fn.table)
        table = item_softmax(
            draws["levels"] - jax.nn.softplus(log_auxiliary + log_gains), fn.levels
        )
        return state._replace(values=state.values | {self.name: table})
