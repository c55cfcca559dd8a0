"""Effects that vary by group, on the rows' factors, scores and answers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import FactorItems, GroupEffects, ItemDirichlet, ItemLoadings, Normals
from mixmi.distributions.effects import field_of, members_of
from mixmi.inference.contract import Likelihood, Likelihoods
from mixmi.inference.likelihoods import effect_moves as moves
from mixmi.inference.likelihoods.effect_means import trade_with_classes
from mixmi.inference.likelihoods.factor_moves import answers_in
from mixmi.inference.state import Context, State, Step
from mixmi.inference.tracing.graph import Graph, Node
from mixmi.inference.tracing.sites import ModelError, Sites, Values
from mixmi.kernels.effects import Members, Rows
from mixmi.kernels.factors import Answers, by_item, centred
from mixmi.kernels.gamma import draw_log_gammas
from mixmi.kernels.keys import split

# Priors on the positive numbers whose density is a product over the scales.
SCALE_PRIORS = (dist.HalfNormal, dist.HalfCauchy, dist.Exponential, dist.Gamma, dist.LogNormal)


class EffectsLikelihood(Likelihood):
    """Given the effects the rows are independent, so no other step needs to know of groups."""

    distributions = (GroupEffects,)

    @classmethod
    def steps(cls, likelihoods: Likelihoods, class_steps: Sequence[Any]) -> list[Step]:
        # At the start, the largest groups should be the first to take up what their rows share.
        sites = sorted(cls.among(likelihoods), key=lambda site: site.node.shape[0])
        return [step for site in sites for step in EffectsStep.find(site.graph, site.node)]


@dataclass(frozen=True)
class EffectsStep(Step):
    """Moves a grouping's effects, and those of their prior's sites that it has ``roles`` for.

    `effect_moves` and `effect_means` have the conditionals. Each row's own factors make up for any
    move of its group's, and missing scores may be summed out, so their step must follow.
    """

    name: str
    field: str
    roles: dict[str, str]
    draws_first: ClassVar[bool] = True

    @classmethod
    def find(cls, graph: Graph, node: Node) -> list[Step]:
        """Take effects that only the scores and the answers use, beside normal factors."""
        roles = {"scores": graph.scores, "answers": graph.answers}
        holders = [graph.nodes[name] for name in roles.values() if name]
        if node.observed or not holders or graph.children(node.name) != _in_order(graph, holders):
            return []
        field = next((f for f, name in holders[0].direct.items() if name == node.name), "")
        factors = graph.nodes.get(holders[0].direct.get("factors", ""))
        rank = factors.shape[1] if factors else 0
        for holder in holders:
            if holder.kind not in (Normals, FactorItems) or not holder.uses_as(node.name, field):
                return []
            if holder.field_shapes.get("factors", (0, 0))[1] != rank:
                return []
        if factors and rank:
            plain = graph.children(factors.name) == _in_order(graph, holders) and all(
                holder.uses_as(factors.name, "factors") for holder in holders
            )
            if not plain or factors.kind is not dist.Normal or factors.observed:
                return []
            roles["factors"] = factors.name
        size = graph.shapes[graph.scores][1] if graph.scores else 0
        levels = graph.nodes[graph.answers].levels if graph.answers else ()
        if node.levels != (1,) * (rank + size) + (levels or ()):
            return []

        roles["scales"] = graph.sole_prior(node.name, "scales", *SCALE_PRIORS)
        roles["slopes"] = slopes = graph.sole_prior(node.name, "slopes", ItemLoadings, dist.Normal)
        roles["sparsity"] = slopes and graph.sole_prior(slopes, "precisions", dist.Gamma)
        roles["centres"] = graph.scores and graph.sole_prior(graph.scores, "means", dist.Normal)
        roles["table"] = graph.answers and graph.sole_prior(graph.answers, "table", ItemDirichlet)
        return [cls(node.name, field, {role: name for role, name in roles.items() if name})]

    def for_rows(self) -> "EffectsStep":
        kept = [role for role in ("scores", "answers", "factors") if role in self.roles]
        return replace(self, roles={role: self.roles[role] for role in kept})

    @property
    def methods(self) -> dict[str, str]:
        how = {"scales": "Metropolis and HMC", "slopes": "exact normal draws and HMC"}
        how["sparsity"] = "exact Gamma draw"
        own = {self.roles[role]: method for role, method in how.items() if role in self.roles}
        return {self.name: "HMC, group by group"} | own

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, keys = context.sites(state.values), split(rng_key, 7)
        fns = {role: sites[name].base for role, name in self.roles.items()}
        own, effects = sites[self.name].base, sites[self.name].value.T
        shape = own.covariates.shape[1], *own.event_shape

        def by_term(like_slopes: Any) -> Array:
            return jnp.broadcast_to(like_slopes, own.slopes.shape).reshape(shape).T

        level = moves.Level(effects, by_term(own.slopes), own.scales.T, own.covariates, own.levels)
        priors = moves.Priors(None, fns.get("scales"))
        if "slopes" in fns:
            normal = getattr(fns["slopes"], "normal", fns["slopes"])
            priors = priors._replace(slopes=(by_term(normal.loc), by_term(normal.scale**-2.0)))
        rows = self._rows(sites)
        information = rows.information(context.inputs.data.shares[: len(rows.counts)])
        level = moves.move_effects(keys[0], level, rows, information)
        if priors.slopes or priors.scales is not None:
            level = moves.move_given_standardised(
                keys[1], level, priors, rows, information, effects
            )

        values, loadings = {}, self._loadings(fns)
        if rank := len(loadings):
            name, moved = self.roles["factors"], (level.effects - effects)[:rank]
            values[name] = state.values[name] - rows.members.by_row(moved).T
            level = moves.trade_with_factors(keys[2], level, loadings)
        classes: Sites = {r: sites[n] for r, n in self.roles.items() if r in ("centres", "table")}
        if len(classes) == len(fns.keys() & {"scores", "answers"}):
            level, drawn = trade_with_classes(keys[3], level, rows.members, loadings, classes)
            values |= {self.roles[role]: value for role, value in drawn.items()}

        sizes = np.array(own.levels)[:, None] / 2
        shapes = {"scales": jnp.broadcast_to(sizes * effects.shape[2], level.scales.shape)}
        if "sparsity" in fns:
            counts = fns["sparsity"].concentration + sizes.T
            shapes["sparsity"] = jnp.broadcast_to(counts, sites[self.roles["sparsity"]].value.shape)
        log_gammas = draw_log_gammas(keys[4], {r: x for r, x in shapes.items() if r in fns})
        if priors.slopes:
            level = moves.draw_slopes(keys[5], level, *priors.slopes)
            values[self.roles["slopes"]] = slopes = level.slopes.T.reshape(own.slopes.shape)
        if "sparsity" in fns:
            rates = fns["sparsity"].rate + by_item(slopes.T**2, own.levels).T / 2
            values[self.roles["sparsity"]] = jnp.exp(log_gammas["sparsity"]) / rates
        if "scales" in fns:
            level = moves.draw_scales(keys[6], level, priors, log_gammas["scales"])
            values[self.roles["scales"]] = level.scales.T
        return state.with_values(values | {self.name: level.effects.T})

    def follow(self, before: Sites, after: Sites, context: Context) -> tuple[Values, Array]:
        """Let the effects and the rows' factors make up for a change in the effects' prior means.

        Return them, with each group's change in its rows' log density.
        """
        old, new = (sites[self.name].base.normal for sites in (before, after))
        rows, fns = self._rows(before), {r: before[name].base for r, name in self.roles.items()}
        information = rows.information(context.inputs.data.shares[: len(rows.counts)])
        loadings = self._loadings(fns)
        of_effects, of_rows = moves.shear(
            (new.loc - old.loc).T, old.scale.T**2, information, loadings
        )
        values = {self.name: before[self.name].value + of_effects.T}
        if rank := len(loadings):
            name = self.roles["factors"]
            values[name] = before[name].value - rows.members.by_row(of_rows[:rank]).T
        return values, rows.density(of_rows)[0].sum(0)

    def _members(self, sites: Sites) -> Members:
        holders = [sites[self.roles[r]].base for r in ("scores", "answers") if r in self.roles]
        first, *others = (g for fn in holders for g, _ in fn.effects if field_of(g) == self.field)
        if any(g.membership is not first.membership or g.basis is not first.basis for g in others):
            raise ModelError(f"Give the scores and the answers one grouping for {self.name!r}.")
        return members_of(first, sites[self.name].value)

    def _rows(self, sites: Sites) -> Rows:
        members = self._members(sites)
        residuals, precisions = [none := jnp.zeros((0, len(members.group)))], [none]
        if "factors" in self.roles:
            factors = sites[self.roles["factors"]]
            residuals.append((factors.value - factors.base.loc).T)
            precisions.append(jnp.broadcast_to(factors.base.scale**-2.0, factors.value.shape).T)
        if "scores" in self.roles:
            scores = sites[self.roles["scores"]]
            law = scores.base.law(scores.value.shape)
            residuals.append((scores.value - law.intercept[0]).T)
            precisions.append((scores.base.used * law.precision)[0].T)
        answers = Answers(none, none, none, ())
        if "answers" in self.roles:
            site = sites[self.roles["answers"]]
            answers = answers_in(site.base, site.value)
            answers = answers._replace(table=answers.table * jnp.exp(site.base.shifts))
        counts = members.sums(answers.chosen, members.basis)
        return Rows(members, jnp.vstack(residuals), jnp.vstack(precisions), answers, counts)

    def _loadings(self, fns: dict[str, Any]) -> Array:
        """Return the factors' loadings on the scores and on the levels, side by side."""
        if "factors" not in fns:
            return jnp.zeros((0, 0))
        parts = [fns["scores"].loadings] if "scores" in fns else []
        if fn := fns.get("answers"):
            parts.append(centred(fn.loadings[: fn.factors.shape[1]].T, fn.levels).T)
        return jnp.hstack(parts)


def _in_order(graph: Graph, nodes: list[Node]) -> list[Node]:
    return [node for node in graph.nodes.values() if node in nodes]
