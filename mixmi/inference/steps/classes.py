"""The exact draw of one discrete site for all rows, or all groups, at once."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.inference.contract import FollowUp, Likelihood, Likelihoods
from mixmi.inference.state import Context, State, Step
from mixmi.inference.tracing.graph import Node
from mixmi.inference.tracing.sites import ModelError, Sites, Values
from mixmi.kernels.classes import choose
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.keys import fold_in


class Conditional(NamedTuple):
    """The ``(classes, 1 or rows)`` logits of a class site, and what must follow their draw."""

    logits: Array
    follow_ups: list[FollowUp]


@dataclass(frozen=True)
class ClassStep(Step):
    """Draws every row's class, from ``(classes, rows)`` logits.

        p(z_i = k | rest) is proportional to p(z_i = k) * prod over children c of p(c_i | z_i = k)

    See Si 2012, 2.4.1, step 1. The ``indexed`` children give their densities for all classes at
    once, and for the ``others`` the model runs once a class. A ``leader`` among the former is
    handed all other terms, and draws the classes by a shortcut of its own. Without ``parameters``,
    only the rows' sites change.
    """

    prior: Likelihood
    leader: Likelihood | None
    indexed: tuple[Likelihood, ...]
    others: tuple[Likelihood, ...]
    parameters: bool = True

    @classmethod
    def of(
        cls, node: Node, likelihoods: Likelihoods, apart_from: Collection[str] = ()
    ) -> "ClassStep":
        """Take a discrete latent site, or refuse it. The caller handles those ``apart_from``."""
        graph = likelihoods[node.name].graph
        part = graph.part_of(node)
        if not (node.size and part and _one_a_row(node, part.shape[0])):
            raise ModelError(
                f"Cannot sample the discrete site {node.name!r} ({node.family}). A discrete "
                "latent site must be a Categorical, Choice or Bernoulli with one value a row, in "
                "the plate of the answers."
            )
        children = [
            likelihoods[c.name] for c in graph.children(node.name) if c.name not in apart_from
        ]
        for child in children:
            check_child(node, child)
            if child.node.num_values != child.node.size:
                raise ModelError(
                    f"The nested classes {child.name!r} would hold {node.name!r} where it is. Only "
                    "the members of a group may have nested classes."
                )
        indexed = [child for child in children if child.indexed_by(node.name)]
        leader = next((child for child in indexed if child.class_method), None)
        evaluated = leader.evaluates if leader else ()
        others = tuple(c for c in children if c not in indexed and c.name not in evaluated)
        rest = tuple(child for child in indexed if child is not leader)
        return cls(likelihoods[node.name], leader, rest, others)

    @property
    def node(self) -> Node:
        """The class site."""
        return self.prior.node

    @property
    def drawn_with_classes(self) -> dict[str, str]:
        """The other sites that its children update."""
        children, nodes = filter(None, [self.leader, *self.indexed]), self.prior.graph.nodes
        updated = (site for child in children for site in child.drawn_with_classes.items())
        return {name: how for name, how in updated if self.parameters or nodes[name].unit}

    @property
    def methods(self) -> dict[str, str]:
        how = (self.leader and self.leader.class_method) or BY_ENUMERATION
        return {self.node.name: how} | self.drawn_with_classes

    def for_rows(self) -> "ClassStep":
        return replace(self, parameters=False)

    def conditional(
        self, rng_key: Array, state: State, context: Context, without: Collection[str] = ()
    ) -> Conditional:
        """Return the logits, leaving out some children or, by the site's own name, its prior."""
        name, sites, rerun = self.node.name, context.sites(state.values), list(self.others)
        evidence = {
            child: child.evidence(fold_in(rng_key, 2**29 + at), sites, context)
            for at, child in enumerate(filter(None, [*self.indexed, self.leader]))
            if child.name not in without
        }
        terms = [term.log_density(term.arrays) for term in evidence.values()]
        if name in without:
            log_prior = jnp.zeros((self.node.num_values, 1))
        elif (log_prior := self.prior.log_prior(sites[name])) is None:  # type: ignore[assignment]
            log_prior = jnp.zeros((self.node.num_values, 1))
            rerun.append(self.prior)
        terms.insert(len(terms) - (self.leader in evidence), log_prior)
        if rerun := [child for child in rerun if child.name not in without]:
            terms.append(log_density_by_class(rerun, self.node, state, context))
        follow_ups = [term.follow_up for term in evidence.values()]
        follow_ups += [site.recount for site in (self.prior, *self.others)]
        return Conditional(sum(terms[1:], terms[0]), follow_ups)

    def by_row(self, logits: Array) -> Array:
        """Give the logits a column for each row."""
        return jnp.broadcast_to(logits, (len(logits), self.node.shape[self.node.axis]))

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        name, before = self.node.name, state.values
        without = [self.leader.name] if self.leader else []
        logits, follow_ups = self.conditional(rng_key, state, context, without)
        if self.leader:
            state, log_likelihood = self.leader.draw_classes(rng_key, logits, state, context)
            classes = state.values[name]
        else:
            logits = self.by_row(logits)
            classes, by_row = choose(open_uniform(rng_key, logits.shape[1:]), logits)
            log_likelihood = by_row.sum()
        state = settle(state, context, {name: classes}, follow_ups, log_likelihood)
        fixed = set(replace(self, parameters=True).methods) - set(self.methods)
        return state.with_values({site: before[site] for site in fixed})


BY_ENUMERATION = "exact draw, by enumeration"


def _one_a_row(node: Node, num_rows: int) -> bool:
    """Whether the site has the rows' axis, and no other but those that an inner plate leaves."""
    return node.shape == (num_rows,) + (1,) * (len(node.shape) - 1)


def check_child(node: Node, child: Likelihood) -> None:
    """Refuse a child whose density cannot be had for each class of each row."""
    if child.node.unit != node.unit:
        raise ModelError(
            f"Site {child.name!r} depends on the classes {node.name!r} from outside their plate, "
            "so they cannot be drawn one by one. Move it into the plate or, for a group's class, "
            "enter the rows' plate by mixmi.distributions.members."
        )
    if node.name in child.node.support_parents and not child.node.observed:
        raise ModelError(
            f"Cannot sample site {child.name!r}: its support depends on {node.name!r}."
        )
    if not (child.reruns or child.indexed_by(node.name)):
        raise ModelError(f"Site {child.name!r} may use {node.name!r} only as it is, as its index.")
    check_size(node, child.node)


def check_size(node: Node, child: Node) -> None:
    """Refuse a child that has parameters for another number of classes than its index has."""
    table = next(iter(child.field_shapes.values()), ())
    if table and child.uses_as(node.name, "index") and table[0] != node.num_values:
        raise ModelError(
            f"Site {node.name!r} has {node.num_values} classes, but {child.name!r} has "
            f"parameters for {table[0]}."
        )


def all_in_class(classes: Mapping[str, Array], state: State, context: Context) -> Sites:
    """Run the model with every row, or group, in the class that ``classes`` gives for a site."""
    values = {name: jnp.full_like(state.values[name], k) for name, k in classes.items()}
    return context.sites(state.values | values)


def log_density_by_class(
    children: Sequence[Likelihood], node: Node, state: State, context: Context
) -> Array:
    """Return the children's ``(classes, rows)`` log density, by running the model once a class."""

    def at(k: Array) -> Array:
        sites = all_in_class({node.name: k}, state, context)
        terms = [child.log_density_by_row(sites[child.name], context) for child in children]
        return sum(terms[1:], terms[0])

    return jax.lax.map(at, jnp.arange(node.num_values, dtype=jnp.int32))


def settle(
    state: State,
    context: Context,
    drawn: Values,
    follow_ups: Iterable[FollowUp],
    log_likelihood: Array,
) -> State:
    """Store drawn classes and follow them up. The log likelihood goes under the last of them."""
    state = state.with_values({n: x.reshape(state.values[n].shape) for n, x in drawn.items()})
    sites = context.sites(state.values)
    for follow_up in follow_ups:
        state = follow_up(state, sites, context)
    return state._replace(log_likelihoods=state.log_likelihoods | {list(drawn)[-1]: log_likelihood})
