"""Outcomes that are regressed on terms, and the step for their coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import Coefficients, Outcome
from mixmi.inference.contract import Likelihood, Likelihoods
from mixmi.inference.state import Context, Inputs, State, Step
from mixmi.inference.tracing.sites import ModelError, Site, Sites, Values
from mixmi.kernels.factors import product
from mixmi.kernels.gamma import draw_log_gammas
from mixmi.kernels.keys import split
from mixmi.kernels.newton import LARGEST_STEP, information, preconditioned_move

# In its first sweeps a chain climbs to the mode. Up to the last of the others it measures the
# curvature and adapts its step size, so those belong in the warm-up.
CLIMBING, MEASURING = 8, (0, 1, 2, 4, 8, 20, 45, 100)
ADAPTING, ACCEPTANCE = 140, 0.8


class OutcomeLikelihood(Likelihood):
    """The sweep fills its missing values and its predictors', so every row counts."""

    distributions = (Outcome,)

    def check(self, likelihoods: Likelihoods) -> None:
        if self.node.unit != self.graph.parts[0].plate or not self.node.observed:
            raise ModelError(
                f"Site {self.name!r} must have obs=design.outcome, in the plate of the rows."
            )
        nodes = self.graph.nodes
        tied = [nodes[name] for name in self.node.parents if name in nodes and nodes[name].unit]
        for other in [*tied, *self.graph.children(self.name)]:
            raise ModelError(
                f"Site {self.name!r} is tied to {other.name!r}. An Outcome may meet the rows' "
                "other sites only through its design."
            )

    def log_likelihood(self, site: Site, statistics: Values) -> Array:
        return site.log_prob().sum()

    @classmethod
    def steps(cls, likelihoods: Likelihoods, class_steps: Sequence[Any]) -> list[Step]:
        return [step for site in cls.among(likelihoods) for step in CoefficientsStep.find(site)]

    def initial_value(self, name: str, normals: Array, inputs: Inputs) -> Array | None:
        roles = self.node.direct.values()
        real = self.graph.nodes[name].kind in (Coefficients, dist.Normal)
        return jnp.zeros(normals.shape) if name in roles and real else None


@dataclass(frozen=True)
class CoefficientsStep(Step):
    """Moves an outcome's coefficients b and baseline a by HMC, and draws gamma precisions.

        log p(b, a | rest) = log Normal(b) + log Normal(a) + sum_i log p(y_i | X_i b, a) + constant
        p | rest ~ Gamma(shape + its coefficients / 2, rate + sum over them of q b^2 / 2)

    Here p is a role's precision and q the coefficient's group's, or the other way round.

    The mass matrix is the observed information, as last measured, plus the prior's precisions. The
    posterior is nearly normal, so a short trajectory gives a nearly independent draw. X is
    ``(terms, rows)`` and b ``(terms, linear predictors)``.
    """

    outcome: str
    coefs: str
    baseline: str
    precisions: dict[str, str]

    @classmethod
    def find(cls, site: Likelihood) -> list["CoefficientsStep"]:
        """Take normal coefficients with a normal baseline."""
        graph = site.graph
        coefs = graph.sole_prior(site.name, "coefs", Coefficients, dist.Normal)
        if not (coefs and (baseline := graph.sole_prior(site.name, "baseline", dist.Normal))):
            return []
        names = {
            kind: graph.sole_prior(coefs, kind, dist.Gamma) for kind in ("by_role", "by_group")
        }
        return [cls(site.name, coefs, baseline, {k: name for k, name in names.items() if name})]

    @property
    def methods(self) -> dict[str, str]:
        exact = dict.fromkeys(self.precisions.values(), "exact Gamma draw")
        return dict.fromkeys([self.coefs, self.baseline], "HMC, by the curvature") | exact

    def initial_statistics(self, sites: Sites) -> dict[str, Values]:
        size = sites[self.coefs].value.size + sites[self.baseline].value.size
        tuning = {"information": jnp.zeros((size, size)), "step": jnp.full((), LARGEST_STEP, float)}
        return {self.outcome: tuning | {"sweeps": jnp.zeros((), jnp.int32)}}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, (move_key, key) = context.sites(state.values), split(rng_key)
        fn, tuning = sites[self.outcome].base, state.statistics[self.outcome]
        # A distribution's leaves differ in order by process, which would foil the cache.
        given = fn.coefs, fn.baseline, fn.design
        coefs, baseline, tuning = _move(move_key, given, self._prior(sites), tuning)
        values = {self.coefs: coefs, self.baseline: baseline}
        values |= self._draw_precisions(key, coefs, sites)
        return state.with_values(values).with_statistics(self.outcome, tuning)

    def _prior(self, sites: Sites) -> tuple[Array, Array]:
        """Return the means and precisions of the coefficients and then the baseline."""
        means, precisions = [], []
        for site in (sites[self.coefs], sites[self.baseline]):
            normal = getattr(site.base, "normal", site.base)
            means.append(jnp.broadcast_to(normal.loc, site.value.shape).ravel())
            precisions.append(jnp.broadcast_to(normal.scale**-2.0, site.value.shape).ravel())
        return jnp.concatenate(means), jnp.concatenate(precisions)

    def _draw_precisions(self, rng_key: Array, coefs: Array, sites: Sites) -> Values:
        if not self.precisions:
            return {}
        fn, priors = sites[self.coefs].base, {k: sites[n].base for k, n in self.precisions.items()}
        now = {"by_role": fn.by_role, "by_group": fn.by_group}

        def halved_sums(kind: str, terms: Array | float) -> Array:
            used = jnp.where(fn.equation.groups > 0, terms / 2, 0.0)
            return jnp.zeros(len(now[kind])).at[fn.places[kind]].add(used)

        shapes = {kind: priors[kind].concentration + halved_sums(kind, 1.0) for kind in priors}
        for kind, log_gamma in draw_log_gammas(rng_key, shapes).items():
            (other,) = now.keys() - {kind}
            squares = halved_sums(kind, coefs**2 * jnp.asarray(now[other])[fn.places[other]])
            now[kind] = jnp.maximum(jnp.exp(log_gamma) / (priors[kind].rate + squares), 1e-10)
        return {name: now[kind] for kind, name in self.precisions.items()}


@jax.jit
def _move(
    rng_key: Array, given: tuple[Any, ...], prior: tuple[Array, Array], tuning: Values
) -> tuple[Array, Array, Values]:
    """Return new coefficients, a new baseline, and the tuning for the next sweep."""
    fn = Outcome(*given)
    matrix, cells, sweeps = fn.design.matrix, fn.design.outcome.T, tuning["sweeps"]
    position = jnp.append(fn.coefs, fn.baseline)

    def by_row(linear: Array, baseline: Array) -> Array:
        return fn.law_at(linear, baseline).log_prob(cells).sum(0)

    def parts(position: Array) -> tuple[Array, Array]:
        return position[: fn.coefs.size].reshape(fn.coefs.shape), position[fn.coefs.size :]

    def arguments(position: Array) -> tuple[Array, Array]:
        coefs, baseline = parts(position)
        return product((coefs * fn.used).T, matrix), baseline

    def measure(_: Array, old: Array) -> Array:
        # Tied to the loop's state, the work cannot be moved out of the loop.
        old, at = jax.lax.optimization_barrier((old, position))
        return information(by_row, matrix, fn.used, *arguments(at), old)

    # A loop of one turn or none, because a batch of chains would take both branches of a cond.
    due = (sweeps == np.array(MEASURING)).any().astype(jnp.int32)
    measured = jax.lax.fori_loop(0, due, measure, tuning["information"])
    moved, chance = preconditioned_move(
        rng_key,
        lambda position: by_row(*arguments(position)),
        position,
        prior,
        measured,
        tuning["step"],
        climbing=sweeps < CLIMBING,
    )
    rate = jnp.where(sweeps < ADAPTING, 3 / jnp.sqrt(sweeps + 9.0), 0.0)
    step = jnp.minimum(tuning["step"] * jnp.exp(rate * (chance - ACCEPTANCE)), LARGEST_STEP)
    return *parts(moved), {"information": measured, "step": step, "sweeps": sweeps + 1}
