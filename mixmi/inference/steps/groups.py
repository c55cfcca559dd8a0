"""The joint draw of the groups' classes and their members'."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.distributions import Choice
from mixmi.distributions.groups import Spread
from mixmi.inference.contract import Likelihood, Likelihoods
from mixmi.inference.state import Context, State, Step
from mixmi.inference.steps.classes import (
    BY_ENUMERATION,
    ClassStep,
    log_density_by_class,
    settle,
)
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import ModelError
from mixmi.kernels.blocks import materialized
from mixmi.kernels.classes import EXACT, choose, largest
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.kernels.keys import fold_in


@dataclass(frozen=True)
class GroupStep(Step):
    """Draws each group's class w with its members' classes z summed out, and then theirs.

        p(w = g | rest) is proportional to p(g) p(the group's columns | g) * prod_i L_ig
        L_ig = the sum over k of p(z_i = k | g) p(x_i | k, g), for each member i
        p(z_i = k | w, rest) is proportional to p(z_i = k | w) p(x_i | k, w)

    See Vidotto 2018, algorithm 4.1; log L is ``(group classes, rows)``. ``users`` are the members'
    sites that use w, apart from z. If z is a `Choice` by w and there are no such sites, L is one
    product of matrices. Otherwise the model runs once for each g.
    """

    groups: ClassStep
    rows: ClassStep | None
    users: tuple[Likelihood, ...]
    by_table: bool

    @classmethod
    def find(cls, graph: Graph, likelihoods: Likelihoods) -> list["GroupStep"]:
        """Take each class that `members` hands to the rows."""
        steps = []
        for spread in (n for n in graph.nodes.values() if n.kind is Spread and n.parents):
            outer = graph.nodes.get(spread.direct.get("by_group", ""))
            children = graph.children(spread.name)
            inner = next((child for child in children if child in graph.classes), None)
            users = tuple(likelihoods[child.name] for child in children if child is not inner)
            plain = all(not user.node.holds and user.node.unit == spread.unit for user in users)
            if outer is None or outer not in graph.classes or not plain or _nested(users):
                raise ModelError(
                    f"Cannot sample {sorted(spread.parents)}: `members` must be given a class site "
                    "as it is, and only the rows' class and plain sites may use what it yields."
                )
            indexed = (
                inner is not None and inner.kind is Choice and inner.uses_as(spread.name, "index")
            )
            if inner and indexed and inner.field_shapes["table"][0] != outer.num_values:
                raise ModelError(f"Site {inner.name!r} needs a row for each of {outer.name!r}.")
            rows = ClassStep.of(inner, likelihoods) if inner else None
            groups = ClassStep.of(outer, likelihoods, [spread.name])
            steps.append(cls(groups, rows, users, indexed and not users))
        return steps

    @property
    def methods(self) -> dict[str, str]:
        if not self.rows:
            return self.groups.methods
        both = {
            self.groups.node.name: "exact draw, members summed out",
            self.rows.node.name: BY_ENUMERATION,
        }
        return both | self.rows.drawn_with_classes

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        outer, membership = self.groups.node, context.inputs.data.membership
        assert membership is not None
        num_rows = len(membership)
        uniform = open_uniform(rng_key, (outer.shape[0] + num_rows,))
        group_logits, follow_ups = self.groups.conditional(fold_in(rng_key, 1), state, context)
        follow_ups += [user.recount for user in self.users]
        shared = jnp.zeros((1, num_rows))  # (classes, rows): the terms that do not depend on w
        if self.rows:
            without = [self.rows.node.name, *(user.name for user in self.users)]
            shared, more = self.rows.conditional(rng_key, state, context, without)
            shared, follow_ups = materialized(self.rows.by_row(shared)), follow_ups + more
        by_row = (self._by_table if self.by_table else self._by_rerunning)(shared, state, context)

        # Large sums would lose the digits in which a group's classes differ.
        best = largest(by_row)
        by_group = jax.ops.segment_sum((by_row - best).T, membership, outer.shape[0]).T
        groups, log_total = choose(uniform[num_rows:], self.groups.by_row(group_logits) + by_group)
        drawn = {outer.name: groups}
        if self.rows:
            given = state.with_values({outer.name: groups.reshape(outer.shape)})
            drawn[self.rows.node.name] = self._members(uniform[:num_rows], shared, given, context)
        return settle(state, context, drawn, follow_ups, log_total.sum() + best.sum())

    def _by_table(self, shared: Array, state: State, context: Context) -> Array:
        """Return each row's ``(group classes, rows)`` log density, with its class summed out."""
        assert self.rows is not None
        fn = context.sites(state.values)[self.rows.node.name].base
        logits = shared.reshape(-1, self.rows.node.size, shared.shape[1])
        peak = largest(logits, 1)[:, None]
        weights = fn.table[:, None] if fn.nested else fn.table[None]
        totals = jnp.matmul(weights, jnp.exp(logits - peak), precision=EXACT)
        return materialized((safe_log(totals) + peak).reshape(self.groups.node.num_values, -1))

    def _by_rerunning(self, shared: Array, state: State, context: Context) -> Array:
        """Return what `_by_table` does, for any model."""
        outer = self.groups.node

        def at(g: Array) -> Array:
            given = state.with_values({outer.name: jnp.full(outer.shape, g)})
            return jax.nn.logsumexp(shared + self._given_groups(given, context), 0)

        return jax.lax.map(at, jnp.arange(outer.num_values, dtype=jnp.int32))

    def _given_groups(self, state: State, context: Context) -> Array:
        """Return the ``(classes, rows)`` terms that depend on the groups' classes."""
        if self.rows:
            return log_density_by_class(
                [self.rows.prior, *self.users], self.rows.node, state, context
            )
        sites = context.sites(state.values)
        return sum((u.log_density_by_row(sites[u.name], context) for u in self.users), jnp.zeros(1))

    def _members(self, uniform: Array, shared: Array, state: State, context: Context) -> Array:
        """Draw the members' classes, given their groups'."""
        assert self.rows is not None
        if not self.by_table:
            return choose(uniform, shared + self._given_groups(state, context))[0]
        fn, size = context.sites(state.values)[self.rows.node.name].base, self.rows.node.size
        if fn.nested:
            shared = shared.reshape(-1, size, shared.shape[1])
            shared = jnp.take_along_axis(shared, fn.index[None, None], 0)[0]
        classes = choose(uniform, shared + safe_log(fn.table)[fn.index].T)[0]
        return classes + fn.index * size if fn.nested else classes


def _nested(users: tuple[Likelihood, ...]) -> bool:
    return any(user.node.num_values != user.node.size for user in users)
