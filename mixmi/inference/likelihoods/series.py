"""A panel's answers, each kept from the last wave or drawn afresh."""

import jax.numpy as jnp
from jax import Array

from mixmi.distributions import ItemSeries
from mixmi.inference.contract import Evidence, Likelihoods
from mixmi.inference.likelihoods.answers import AnswersLikelihood
from mixmi.inference.state import Context, State
from mixmi.inference.tracing.sites import ModelError, Site, Sites, Values
from mixmi.kernels.levels import count_answers
from mixmi.kernels.persistence import Sources


class SeriesLikelihood(AnswersLikelihood):
    """Given auxiliary variables for the source of each answer, the visits are independent."""

    distributions, reruns = (ItemSeries,), False

    def check(self, likelihoods: Likelihoods) -> None:
        index = self.graph.nodes.get(self.node.direct.get("index", ""))
        if not (self.holds_data and index and index.shape == self.node.shape[:2]):
            raise ModelError(
                f"Site {self.name!r} must observe the panel's codes, with the states of a "
                f"markov_path as its index: not {sorted(self.node.fields['index'])}."
            )
        super().check(likelihoods)

    def evidence(self, rng_key: Array, sites: Sites, context: Context) -> Evidence:
        """Draw the sources, and return the ``(states, waves, people)`` log likelihoods given them.

        In state k a kept answer contributes persistence[k], and one drawn from the state's table
        (1 - persistence[k]) * table[k, x], without the first factor at the first wave. One from
        the wave's table says nothing of the state. This augmentation is ours.
        """
        site = sites[self.name]
        sources = site.base.draw_sources(rng_key, site.value)

        def recount(state: State, sites: Sites, context: Context) -> State:
            return state.with_statistics(self.name, _count(sites[self.name].base, sources))

        return Evidence(site.base.log_prob_by_class, sources, recount)

    @property
    def counted(self) -> tuple[str, ...]:
        return "table", "wave_table", *self.chances

    @property
    def chances(self) -> tuple[str, ...]:
        return "persistence", "shocks"

    def initial_statistics(self, rng_key: Array, site: Site, context: Context) -> Values:
        return _count(site.base, site.base.draw_sources(rng_key, site.value))

    def record(self, rng_key: Array, site: Site, so_far: Values, levels: tuple[int, ...]) -> Values:
        if not levels:
            return {}
        return dict(zip(("margins", "kept_answers"), site.base.expected_shares(), strict=True))


def _count(fn: ItemSeries, sources: Sources) -> Values:
    """Return the counts of the answers, given where each came from."""
    states, size = fn.index.T, len(fn.table)
    waves, pairs = jnp.arange(len(states))[:, None], (2,) * len(fn.levels)
    lasting = count_answers(states, sources.lasting, pairs, size)
    shocked = jnp.where(sources.from_wave, sources.targets, -1)
    return {
        "table": count_answers(states, sources.fresh, fn.levels, size),
        "wave_table": count_answers(waves, shocked, fn.levels, len(states)),
        "persistence": jnp.stack([lasting[:, ::2], lasting[:, 1::2]]),
        "shocks": jnp.stack([sources.from_wave, sources.kept | sources.from_state]).sum(
            2, dtype=float
        ),
    }
