"""Outcomes that are regressed on terms, and the step for their coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import Coefficients, Outcome, VaryingCoefficients
from mixmi.inference.contract import Likelihood, Likelihoods
from mixmi.inference.likelihoods.varying import VaryingStep, varying_sites
from mixmi.inference.state import Context, Inputs, State, Step
from mixmi.inference.tracing.sites import ModelError, Site, Sites, Values
from mixmi.kernels.factors import product
from mixmi.kernels.gamma import draw_log_gammas
from mixmi.kernels.keys import split
from mixmi.kernels.newton import LARGEST_STEP, curvature, preconditioned_move, semidefinite
from mixmi.kernels.outcomes import linear_predictors
from mixmi.kernels.varying import following, log_priors, times

# In its first sweeps a chain climbs to the mode. Up to the last of the others it measures the
# curvature and adapts its step size, so those belong in the warm-up.
CLIMBING, MEASURING = 8, (0, 1, 2, 4, 8, 20, 40, 65)
ADAPTING, ACCEPTANCE = 100, 0.8


class OutcomeLikelihood(Likelihood):
    """The sweep fills its missing values and its predictors', so every row counts."""

    distributions = (Outcome,)

    def check(self, likelihoods: Likelihoods) -> None:
        if not (self.node.unit and self.node.observed):
            raise ModelError(
                f"Site {self.name!r} must have obs=design.outcome, in the plate of its rows."
            )
        nodes = self.graph.nodes
        rows, parents = self.graph.parts[0].plate, self.node.parents & nodes.keys()
        tied = [nodes[name] for name in sorted(parents) if nodes[name].unit == rows]
        for other in [*tied, *self.graph.children(self.name)]:
            raise ModelError(
                f"Site {self.name!r} is tied to {other.name!r}. An Outcome may meet the rows' "
                "other sites only through its design."
            )

    def log_likelihood(self, site: Site, statistics: Values) -> Array:
        return site.log_prob().sum()

    @classmethod
    def steps(cls, likelihoods: Likelihoods, class_steps: Sequence[Any]) -> list[Step]:
        steps: list[Step] = []
        for site in cls.among(likelihoods):
            steps += [*CoefficientsStep.find(site), *VaryingStep.find(site.graph, site.name)]
        return steps

    def initial_value(self, name: str, normals: Array, inputs: Inputs) -> Array | None:
        roles = self.node.direct.values()
        real = self.graph.nodes[name].kind in (Coefficients, VaryingCoefficients, dist.Normal)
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

    The groups' own coefficients would pin the intercept, and whatever else is constant in a group.
    So they move along, by fixed multiples of b and a. That shear keeps volumes, and where the
    likelihood is normal it is as good as summing them out.
    """

    outcome: str
    coefs: str
    baseline: str
    precisions: dict[str, str]
    varying: dict[int, str]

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
        precisions = {kind: name for kind, name in names.items() if name}
        return [cls(site.name, coefs, baseline, precisions, varying_sites(graph, site.name))]

    @property
    def methods(self) -> dict[str, str]:
        exact = dict.fromkeys(self.precisions.values(), "exact Gamma draw")
        return dict.fromkeys([self.coefs, self.baseline], "HMC, by the curvature") | exact

    def initial_statistics(self, sites: Sites) -> dict[str, Values]:
        size = sites[self.coefs].value.size + sites[self.baseline].value.size
        tuning = {"information": jnp.zeros((size, size)), "step": jnp.full((), LARGEST_STEP, float)}
        for level, name in self.varying.items():
            shape = len(sites[name].value), len(sites[self.outcome].base.design.places[level])
            tuning[f"information_{level}"] = jnp.zeros((*shape, shape[1]))
            tuning[f"pull_{level}"] = jnp.zeros((*shape, size))
        return {self.outcome: tuning | {"sweeps": jnp.zeros((), jnp.int32)}}

    def near_the_mode(self, state: State) -> State:
        """Skip to the last measuring of the curvature."""
        tuning = state.statistics[self.outcome] | {"sweeps": jnp.int32(MEASURING[-1])}
        return state.with_statistics(self.outcome, tuning)

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, (move_key, key) = context.sites(state.values), split(rng_key)
        fn, tuning = sites[self.outcome].base, state.statistics[self.outcome]
        # A distribution's leaves differ in order by process, which would foil the cache.
        given = fn.coefs, fn.baseline, fn.design, *fn.varying
        priors = {level: sites[name].base.precision for level, name in self.varying.items()}
        coefs, baseline, varying, tuning = _move(
            move_key, given, self._prior(sites), priors, tuning
        )
        values = {self.coefs: coefs, self.baseline: baseline}
        values |= {name: varying[level] for level, name in self.varying.items()}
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
    rng_key: Array,
    given: tuple[Any, ...],
    prior: tuple[Array, Array],
    precisions: dict[int, Array],
    tuning: Values,
) -> tuple[Array, Array, dict[int, Array], Values]:
    """Return new coefficients, baseline and varying coefficients, and the next sweep's tuning.

    The levels that move along have their priors' ``precisions``.
    """
    fn, sweeps = Outcome(*given), tuning["sweeps"]
    matrix, start = fn.design.matrix, jnp.append(fn.coefs, fn.baseline)
    levels = fn.levels_at(matrix)

    present = {at: level.coefs for at, level in levels.items()}

    def linear_at(coefs: Array, varying: dict[int, Array]) -> Array:
        linear = linear_predictors(coefs * fn.used, matrix)
        return sum((levels[at].linear(x, len(linear)) for at, x in varying.items()), linear)

    def measure(_: Array, old: Values) -> Values:
        # Tied to the loop's state, the work cannot be moved out of the loop.
        old, position = jax.lax.optimization_barrier((old, start))
        coefs, baseline = jnp.split(position, [fn.coefs.size])
        linear, new = linear_at(coefs.reshape(fn.coefs.shape), present), Values()
        hessian, *by_row = curvature(fn.by_row, matrix, fn.used, linear, baseline)
        if precisions:
            moving = [levels[at] for at in precisions], [*precisions.values()]
            by_level, added = following(*moving, fn.weights(linear), *by_row)
            for at, (information, pull) in zip(precisions, by_level, strict=True):
                new |= {f"information_{at}": information, f"pull_{at}": pull}
            hessian += added
        new["information"] = semidefinite(hessian)
        finite = jnp.isfinite(new["information"]).all()
        return old | {name: jnp.where(finite, value, old[name]) for name, value in new.items()}

    # A loop of one turn or none, because a batch of chains would take both branches of a cond.
    due = (sweeps == np.array(MEASURING)).any().astype(jnp.int32)
    tuning = jax.lax.fori_loop(0, due, measure, tuning)

    covariances = {
        at: levels[at].covariance(tuning[f"information_{at}"], p) for at, p in precisions.items()
    }

    def parts(position: Array) -> tuple[Array, Array, dict[int, Array]]:
        coefs, baseline = jnp.split(position, [fn.coefs.size])
        pulls = {at: product(tuning[f"pull_{at}"], position - start) for at in precisions}
        moved = {at: present[at] - times(covariances[at], pull) for at, pull in pulls.items()}
        return coefs.reshape(fn.coefs.shape), baseline, present | moved

    def by_unit(position: Array) -> Array:
        coefs, baseline, varying = parts(position)
        groups = [log_priors(levels[at].with_coefs(varying[at]), p) for at, p in precisions.items()]
        return jnp.concatenate([fn.by_row(linear_at(coefs, varying), baseline), *groups])

    moved, chance = preconditioned_move(
        rng_key, by_unit, start, prior, tuning["information"], tuning["step"], sweeps < CLIMBING
    )
    rate = jnp.where(sweeps < ADAPTING, 3 / jnp.sqrt(sweeps + 9.0), 0.0)
    step = jnp.minimum(tuning["step"] * jnp.exp(rate * (chance - ACCEPTANCE)), LARGEST_STEP)
    coefs, baseline, varying = parts(moved)
    effects = {at: levels[at].with_coefs(varying[at]) for at in precisions}
    return coefs, baseline, effects, tuning | {"step": step, "sweeps": sweeps + 1}
