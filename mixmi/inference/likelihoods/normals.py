"""Continuous columns whose latent scores are normal within a class, at one time or over waves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from mixmi.distributions import Normals, NormalSeries
from mixmi.encoded import Completed
from mixmi.inference.contract import Evidence, Indexed, Likelihood, Likelihoods
from mixmi.inference.likelihoods.normal_parameters import NormalsStep
from mixmi.inference.state import Context, State, Step
from mixmi.inference.tracing.sites import ModelError, Site, Sites, Values
from mixmi.kernels import autoregression as kernel
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.wishart import cholesky, gram


class NormalsLikelihood(Indexed):
    """Missing scores that lead to no observed one are summed out, until the sweep's last step."""

    distributions, reruns, ignores_empty_rows = (Normals, NormalSeries), False, True

    def check(self, likelihoods: Likelihoods) -> None:
        if (self.node.kind is NormalSeries) != (len(self.node.shape) == 3):
            raise ModelError(f"Site {self.name!r} must be a NormalSeries if its data have waves.")
        for child in self.graph.children(self.name):
            if not (self.node.predictive and child.unit == self.node.unit):
                raise ModelError(
                    f"Site {child.name!r} depends on the scores {self.name!r}, whose missing "
                    "values are summed out. Let it use the classes or, in the same plate, give "
                    "Normals predictive=True."
                )

    def evidence(self, rng_key: Array, sites: Sites, context: Context) -> Evidence:
        """Return the sum over a row's used columns of log Normal(y | its mean in class k).

        That is ``(classes, rows)`` or, given the last wave's scores, ``(states, waves, people)``.
        """
        fn, value = sites[self.name].base, sites[self.name].value
        if self.node.kind is Normals:
            return super().evidence(rng_key, sites, context)
        parameters, scores = fn.parameters(), fn.by_wave(value)

        def log_density(block: tuple[Array, Array, Array]) -> Array:
            return kernel.log_density_by_class(parameters._replace(shifts=block[0]), *block[1:])

        shifts = jnp.broadcast_to(parameters.shifts, scores.shape)
        used = kernel.informative(fn.bounds_by_wave)
        return Evidence(log_density, (shifts, scores, used), self.recount)

    def overfit(self, site: Site) -> Array | None:
        """Return the sum over rows of log det(I + L P L') / 2, for loadings L and precisions P.

        The data hardly say how much of a column's variance is the factors'. As that share wanders,
        so does the likelihood given the factors, but not the one that is less by this.
        """
        fn = site.base
        if self.node.kind is not Normals or fn.loadings is None or not len(fn.loadings):
            return None
        roots = jnp.sqrt(fn.parameters().precisions * fn.used.mean((0, 1)))
        inner = jnp.eye(roots.shape[1]) + gram(fn.loadings) * roots[..., None] * roots[:, None]
        by_class = jnp.log(jnp.diagonal(cholesky(inner), 0, 1, 2)).sum(1)
        return by_class[fn.classes(site.value.shape)].sum()

    @classmethod
    def steps(cls, likelihoods: Likelihoods, class_steps: Sequence[Any]) -> list[Step]:
        sites = cls.among(likelihoods)
        return NormalsStep.find(sites[0].graph, [site.name for site in sites])

    @classmethod
    def closing_steps(cls, likelihoods: Likelihoods) -> list[Step]:
        return [
            NormalScoresStep(
                site.name, tuple(likelihoods[c.name] for c in site.graph.children(site.name))
            )
            for site in cls.among(likelihoods)
        ]

    def fill(self, rng_key: Array, so_far: Completed, state: State, context: Context) -> Completed:
        return so_far._replace(scores=state.values[self.name])

    def record(self, rng_key: Array, site: Site, so_far: Values, levels: tuple[int, ...]) -> Values:
        return {"scores": site.base.sample(rng_key).reshape(-1, site.base.event_shape[-1])}


@dataclass(frozen=True)
class NormalScoresStep(Step):
    """Redraws the scores. It ends the sweep, because the steps before it sum some of them out.

        y | rest ~ Normal given the class, the factors and the neighbouring waves, cut to its bounds

    `autoregression.redraw` has the formula. The scores are ``(waves, people, columns)`` there.

    If ``children`` depend on them, the draw is a proposal, which a row accepts by the ratio of
    their densities (Metropolis and Hastings's rule).
    """

    name: str
    children: tuple[Likelihood, ...]

    @property
    def methods(self) -> dict[str, str]:
        how = "Metropolis, row by row" if self.children else "exact (truncated) normal draws"
        return {self.name: how}

    @property
    def offers(self) -> tuple[str, ...]:
        return ("scores",) if self.children else ()

    @property
    def draws_summed_scores(self) -> bool:
        return not self.children

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, value = context.sites(state.values), state.values[self.name]
        fn = sites[self.name].base
        scores, cells = fn.by_wave(value), fn.law(value.shape)
        uniform = open_uniform(rng_key, (len(scores) + bool(self.children), *scores.shape[1:]))
        drawn = fn.by_person(
            kernel.redraw(uniform[: len(scores)], cells, scores, fn.bounds_by_wave)
        )
        if self.children:
            offered = context.sites(state.values | {self.name: drawn})
            old, new = (self._log_density(at, context) for at in (sites, offered))
            drawn = jnp.where(jnp.log(uniform[-1, :, :1]) < (new - old)[:, None], drawn, value)
        return state._replace(values=state.values | {self.name: drawn})

    def _log_density(self, sites: Sites, context: Context) -> Array:
        terms = [child.log_density_by_row(sites[child.name], context) for child in self.children]
        return sum(terms[1:], terms[0])
