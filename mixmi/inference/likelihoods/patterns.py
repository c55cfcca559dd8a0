"""Answers that differ between a class's stayers and its leavers."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from mixmi.distributions import PatternItems
from mixmi.encoded import Completed
from mixmi.inference.likelihoods.answers import AnswersLikelihood
from mixmi.inference.likelihoods.restriction import restricted
from mixmi.inference.state import Context, State
from mixmi.inference.tracing.sites import Site, Values
from mixmi.kernels.gamma import safe_log
from mixmi.kernels.keys import fold_in
from mixmi.kernels.patterns import draw_patterns


class PatternLikelihood(AnswersLikelihood):
    """A pattern mixture (Si, Reiter and Hillygus 2016, section 4).

    A row's class is drawn with its unknown responses summed out, and then those. They are
    auxiliary, and live on only in the counts.
    """

    distributions: ClassVar[tuple[type, ...]] = (PatternItems,)
    reruns = False

    @property
    def class_method(self) -> str:
        return "exact draw, with the unknown responses"

    def draw_classes(
        self, rng_key: Array, log_prior: Array, state: State, context: Context
    ) -> tuple[State, Array]:
        """Draw from p(z | x, known responses), and then from p(unknown responses | z, x).

        `draw_patterns` has the formulas. The counts of ``stay`` are ``(2, classes, responses)``.
        """
        fn = context.sites(state.values)[self.name].base
        drawn = draw_patterns(
            rng_key,
            log_prior,
            safe_log(fn.table),
            fn.responses(),
            context.inputs.data.codes,
            context.inputs.bundled,
            fn.samples.stayed,
        )
        both = jnp.stack([~drawn.left, drawn.left], 1).astype(float)
        stay = jnp.zeros((len(fn.table), *both.shape[1:])).at[drawn.classes].add(both)
        leavers = drawn.leaver_counts[:, fn.columns]
        counts = {
            "table": drawn.counts.at[:, fn.columns].add(-leavers),
            "leaver_table": leavers,
            "stay": stay.swapaxes(0, 1),
        }
        state = state.with_values({self.index: drawn.classes})
        return state.with_statistics(self.name, counts), drawn.log_likelihood

    @property
    def counted(self) -> tuple[str, ...]:
        return "table", "leaver_table", "stay"

    @property
    def chances(self) -> tuple[str, ...]:
        return ("stay",)

    def initial_statistics(self, rng_key: Array, site: Site, context: Context) -> Values:
        """Count everyone as a stayer and as a leaver. The first draw tells them apart."""
        fn, counts = site.base, self.table_counts(site, context)
        stay = jnp.ones((2, *jnp.shape(fn.stay)))
        return {"table": counts, "leaver_table": counts[:, fn.columns], "stay": stay}

    def fill(self, rng_key: Array, so_far: Completed, state: State, context: Context) -> Completed:
        site = context.sites(state.values)[self.name]
        codes, staying = site.base.fill(rng_key, site.value), site.base.staying(site.value)
        codes = restricted(
            fold_in(rng_key, 2**30), site.base, site.value, codes, context.inputs.data
        )
        return so_far._replace(codes=codes, staying=staying)
