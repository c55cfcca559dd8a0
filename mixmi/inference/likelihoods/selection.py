"""A wide panel's answers in a selection model, where responding depends on missing values."""

import jax.numpy as jnp
from jax import Array

from mixmi.distributions import Attrition, RepeatedItems
from mixmi.encoded import Completed
from mixmi.inference.contract import Likelihoods
from mixmi.inference.likelihoods.answers import AnswersLikelihood
from mixmi.inference.likelihoods.restriction import restricted
from mixmi.inference.state import Context, State
from mixmi.inference.tracing.sites import ModelError, Site, Values
from mixmi.kernels.bundles import bundle
from mixmi.kernels.classes import draw_classes
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.kernels.keys import fold_in, split
from mixmi.kernels.levels import count_answers


class SelectionLikelihood(AnswersLikelihood):
    """The selection model of Si 2012, chapter 3, with a sampler of ours that moves whole rows.

    Drawing cell by cell would let imputed answers hold the row in its class. Only the missing
    values that a response depends on are kept; the others stay summed out.
    """

    distributions, reruns = (RepeatedItems,), False

    @property
    def _responses(self) -> str | None:
        return next((child.name for child in self.graph.children(self.name)), None)

    def check(self, likelihoods: Likelihoods) -> None:
        super().check(likelihoods)
        if not self.of_rows or self.graph.parts[1:]:
            raise ModelError(f"Site {self.name!r} must observe data.codes of a wide panel.")
        if self._responses and self.graph.nodes[self._responses].kind is not Attrition:
            raise ModelError(f"Only an Attrition may use {self.name!r}, not {self._responses!r}.")

    @property
    def class_method(self) -> str:
        return "Metropolis, by whole rows" if self._responses else "exact draw"

    @property
    def drawn_with_classes(self) -> dict[str, str]:
        return {self.name: "observed; missing values drawn with the class"}

    @property
    def evaluates(self) -> tuple[str, ...]:
        return (self._responses,) if self._responses else ()

    def draw_classes(
        self, rng_key: Array, log_prior: Array, state: State, context: Context
    ) -> tuple[State, Array]:
        """Propose a class and missing answers for each row, as if responding were ignorable.

        The proposal (z', x') leaves p(z, x_mis | x_obs) invariant and is reversible, so it is
        accepted with probability min(1, p(responses | x') / p(responses | x)). The answers are
        ``(rows, items)``.
        """
        observed, responses = context.inputs.data.codes, self._responses
        keys, sites = split(rng_key, 5), context.sites(state.values)
        fn, rows = sites[self.name].base, context.inputs.bundled
        if fn.links:
            rows = bundle(fn.fresh_answers(keys[0], observed)[0], fn.levels)
        classes, log_likelihood, _ = draw_classes(keys[1], log_prior, safe_log(fn.table), rows)
        answers = observed
        if responses:
            proposed = state.values | {self.index: classes}
            proposed[self.name] = context.sites(proposed)[self.name].base.fill(keys[2], observed)
            old, new = (at[responses].log_prob() for at in (sites, context.sites(proposed)))
            accepted = jnp.log(open_uniform(keys[3], old.shape)) < new - old
            classes = jnp.where(accepted, classes, state.values[self.index])
            answers = jnp.where(accepted[:, None], proposed[self.name], state.values[self.name])
            answers = jnp.where(sites[responses].base.needed(), answers, observed)
            log_likelihood += jnp.where(accepted, new, old).sum()
        state = state.with_values({self.name: answers, self.index: classes})
        counts = self.initial_statistics(keys[4], context.sites(state.values)[self.name], context)
        return state.with_statistics(self.name, counts), log_likelihood

    @property
    def counted(self) -> tuple[str, ...]:
        return "table", "persistence"

    @property
    def chances(self) -> tuple[str, ...]:
        return ("persistence",)

    def initial_statistics(self, rng_key: Array, site: Site, context: Context) -> Values:
        """Count the answers, after drawing which were kept and which were given afresh."""
        fn = site.base
        fresh, kept = fn.fresh_answers(rng_key, site.value)
        table = count_answers(fn.index, fresh, fn.levels, len(fn.table))
        return {"table": table, "persistence": kept}

    def fill(self, rng_key: Array, so_far: Completed, state: State, context: Context) -> Completed:
        site = context.sites(state.values)[self.name]
        data, key = context.inputs.data, fold_in(rng_key, 2**30)
        codes = site.base.fill(rng_key, site.value)
        if not (name := self._responses):
            return so_far._replace(codes=restricted(key, site.base, data.codes, codes, data))

        def responses(codes: Array) -> Site:
            return context.sites(state.values | {self.name: codes})[name]

        codes = restricted(
            key, site.base, data.codes, codes, data, lambda x: responses(x).log_prob()
        )
        return so_far._replace(codes=codes, staying=responses(codes).base.staying())
