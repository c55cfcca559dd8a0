"""Items whose log odds shared factors shift."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.distributions import FactorItems, GroupEffects, ItemDirichlet, item_softmax
from mixmi.distributions.factors import Block
from mixmi.inference.contract import Advice, Evidence, Likelihoods
from mixmi.inference.likelihoods.answers import AnswersLikelihood
from mixmi.inference.likelihoods.factor_moves import FactorStep, LoadingsStep, answers_in
from mixmi.inference.likelihoods.truncation import TiedMissingStep, proper_prior
from mixmi.inference.starting import founded_table, principal_loadings, uniform_below
from mixmi.inference.state import Context, Inputs, State, Step
from mixmi.inference.steps.classes import BY_ENUMERATION
from mixmi.inference.tracing.sites import ModelError, Site, Sites, Values
from mixmi.kernels.blocks import materialized
from mixmi.kernels.classes import choose, count_levels
from mixmi.kernels.factors import by_item, down, gains, product
from mixmi.kernels.gamma import draw_log_gammas, open_uniform, safe_log
from mixmi.kernels.keys import fold_in, split
from mixmi.kernels.levels import item_of_level, item_sum


class _Augmented(NamedTuple):
    """A row's log density in class k is ``log_table[k] - table[k] @ exposure``, and a constant.

    ``log_table`` is ``(classes, rows)``, and ``exposure`` is ``(levels, rows)``. With ``rest``,
    ``log_table`` gives the exact log density in the row's present class.
    """

    log_table: Array
    exposure: Array
    rest: Array


def _by_class(exposure: Array, classes: Array, num_classes: int) -> Array:
    """Return each class's total exposure of each level."""
    return product((classes == np.arange(num_classes)[:, None]).astype(float), exposure.T)


class TiedByRowStep(TiedMissingStep):
    """As its base, with each row's own probabilities in place of its class's."""

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        fn, codes = context.sites(state.values)[self.answers].base, context.inputs.data.codes

        def drawn(block: Block) -> Array:
            key, rows = fold_in(rng_key, block.number), jnp.arange(len(block.codes))
            return fn.truncation.fill(key, block.fn.probs.T, rows, block.codes)

        return state.with_values({self.answers: fn.in_blocks(codes).map(drawn)})


class FactorLikelihood(AnswersLikelihood):
    """Each answer's probability is divided by a sum that is linear in the table.

    Write 1 / sum as the integral of exp(-u * sum) over an auxiliary u. For each observed answer,

        u_ij | rest ~ Exponential(sum over the item's levels l of table[z_i, l] exp(shift_il))

    and a level's *exposure* is u_ij exp(shift_il). Given u, the divisor costs one product for all
    classes, and a Dirichlet table is conjugate as normalised gamma variables. The sampler is ours.
    """

    distributions, reruns = (FactorItems,), False

    @property
    def advice(self) -> Advice:  # type: ignore[override]
        """Few chains: they cost more, and their modes differ less. Effects by group mix slowly.

        A wide drift: the log likelihood is conditional on the factors, and rises for a thousand
        sweeps as they fit noise, with no effect on the imputed tables. No spare classes: more would
        only do the factors' work.
        """
        grouped = any(
            self.graph.nodes[name].kind is GroupEffects
            for name in self.node.parents & self.graph.nodes.keys()
        )
        sweeps = 200 if grouped else 100
        return Advice(4, sweeps, sweeps, drift=0.04, needs_spare_classes=False)

    @property
    def ignores_empty_rows(self) -> bool:  # type: ignore[override]
        """Under rules, even an empty row says that they were obeyed."""
        return not self.node.truncated

    def check(self, likelihoods: Likelihoods) -> None:
        if not self.of_rows:
            raise ModelError(f"Site {self.name!r}, a FactorItems, must have obs=data.codes.")
        super().check(likelihoods)

    @property
    def _table(self) -> str | None:
        return self.graph.sole_prior(self.name, "table", ItemDirichlet)

    def log_density_by_row(self, site: Site, context: Context) -> Array:
        def by_row(block: Block) -> Array:
            answers, shifts = answers_in(block.fn, block.codes), block.fn.shifts
            return down(answers.chosen * shifts) - down(answers.fit(shifts)[0])

        return site.base.in_blocks(site.value).map(by_row)

    def _augment(self, uniform: Array, fn: FactorItems, codes: Array) -> _Augmented:
        answers, scaled = answers_in(fn, codes), gains(shifts := fn.shifts)
        normalisers = by_item(answers.table * scaled, fn.levels)
        auxiliary = -jnp.log(uniform) * answers.answered / normalisers
        # The bound keeps sums of it finite.
        exposure = jnp.minimum(scaled * auxiliary[item_of_level(fn.levels)], 1e30)
        rest = down(answers.chosen * shifts) - down(answers.answered * jnp.log(normalisers))
        return _Augmented(product(safe_log(fn.table), answers.chosen), exposure, rest)

    def _draw_table(
        self, rng_key: Array, exposed: Array, state: State, sites: Sites, context: Context
    ) -> State:
        """Draw the ``(classes, levels)`` table as gamma variables g, normalised within items.

        s ~ Gamma(the item's total prior count, 1)
        g_l | s, u, z ~ Gamma(prior_l + count_l, s + the class's total exposure of l)
        """
        if not self._table:
            return state
        levels, classes = sites[self.name].base.levels, state.values[self.index]
        prior = proper_prior(sites[self._table])
        counts = count_levels(classes, context.bundled(sites[self.name]), len(prior))
        shapes = {"levels": prior + counts, "scales": item_sum(prior, levels)}
        draws = draw_log_gammas(rng_key, shapes)
        rates = jnp.logaddexp(draws["scales"][:, item_of_level(levels)], jnp.log(exposed))
        return state.with_values({self._table: item_softmax(draws["levels"] - rates, levels)})

    def evidence(self, rng_key: Array, sites: Sites, context: Context) -> Evidence:
        """Draw u, and return log p(x_i, u_i | z_i = k) as in `_Augmented`: ``(classes, rows)``."""
        fn, (rows_key, key) = sites[self.name].base, split(rng_key)
        uniform = open_uniform(rows_key, (len(fn.levels), len(fn.factors)))
        log_table, exposure, rest = self._augment(uniform, fn, sites[self.name].value)
        divisor = product(fn.table, exposure)
        # Make it the exact log density at the present class, for the record of the likelihood.
        rest += jnp.take_along_axis(divisor, fn.index[None], 0)[0]

        def draw_table(state: State, sites: Sites, context: Context) -> State:
            exposed = _by_class(exposure, state.values[self.index], len(fn.table))
            return self._draw_table(key, exposed, state, sites, context)

        return Evidence(lambda by_class: by_class, log_table - divisor + rest, draw_table)

    @property
    def class_method(self) -> str:
        return BY_ENUMERATION

    @property
    def drawn_with_classes(self) -> dict[str, str]:
        return {self._table: "exact Gamma draws"} if self._table else {}

    def draw_classes(
        self, rng_key: Array, log_prior: Array, state: State, context: Context
    ) -> tuple[State, Array]:
        """Draw u, then the classes, then the table.

        log p(z_i = k | u, rest) = log_prior + sum_j log table[k, x_ij] - table[k] @ exposure_i,
        up to a constant. The logits are ``(classes, rows)``.
        """
        sites, (rows_key, key) = context.sites(state.values), split(rng_key)

        def draw(block: Block) -> tuple[tuple[Array, Array], Array]:
            fn, shape = block.fn, (1 + len(block.fn.levels), len(block.codes))
            uniform = open_uniform(fold_in(rows_key, block.number), shape)
            log_table, exposure, rest = self._augment(uniform[1:], fn, block.codes)
            logits = (log_prior if block.more is None else block.more.T) + log_table
            classes = choose(uniform[0], logits - product(fn.table, exposure))[0]
            # The likelihood is recorded at the old classes, whose normalisers are at hand.
            by_row = materialized(rest + jnp.take_along_axis(logits, fn.index[None], 0)[0])
            return (_by_class(exposure, classes, len(logits)), (by_row * block.real).sum()), classes

        site = sites[self.name]
        blocks = site.base.in_blocks(site.value, log_prior.T if log_prior.shape[1] > 1 else None)
        (exposed, log_likelihood), classes = blocks.reduce(draw)
        state = state.with_values({self.index: blocks.real(classes)})
        return self._draw_table(key, exposed, state, sites, context), log_likelihood

    @classmethod
    def steps(cls, likelihoods: Likelihoods, class_steps: Sequence[Any]) -> list[Step]:
        steps: list[Step] = []
        for site in cls.among(likelihoods):
            kinds: list[Any] = [TiedByRowStep] * site.node.truncated + [FactorStep, LoadingsStep]
            steps += [step for kind in kinds for step in kind.find(site.graph, site.name)]
        return steps

    def initial_value(self, name: str, normals: Array, inputs: Inputs) -> Array | None:
        data = inputs.data
        if name == self._table:  # The classes are drawn before it, and must not be dealt at random.
            uniform = jax.scipy.special.ndtr(normals[:, 0])
            return founded_table(uniform_below(data.sample_size, uniform), data)
        if any(name == step.name for step in LoadingsStep.find(self.graph, self.name)):
            loadings = principal_loadings(self.node.field_shapes["factors"][1], data)
            return jnp.zeros(normals.shape).at[: len(loadings)].set(loadings)
        return None

    def record(self, rng_key: Array, site: Site, so_far: Values, levels: tuple[int, ...]) -> Values:
        return {"margins": site.base.expected_shares()}
