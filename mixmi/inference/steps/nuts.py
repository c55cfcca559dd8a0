"""NumPyro's NUTS for every continuous site that is not conjugate."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions.transforms import biject_to
from numpyro.infer.hmc import hmc

from mixmi.inference.contract import Likelihoods
from mixmi.inference.state import Context, State, Step
from mixmi.inference.steps.tables import TableStep
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import Message, Sites, Values, sample_sites, trace_model

# The target moves with the classes at every sweep, so a very long trajectory buys nothing.
MAX_TREE_DEPTH = 6
# Without classes the target is fixed: trees go deeper, and few parameters get a dense mass matrix.
MAX_FIXED_TREE_DEPTH, MAX_DENSE = 8, 60


class NutsStep(Step):
    """Updates its sites jointly, given the classes, by one transition (Hoffman and Gelman 2014).

        p(theta | rest) is proportional to p(theta) * prod over children c of p(c | theta)

    The likelihood comes from the statistics where there are any. Conjugate tables that depend on
    these sites are summed out, so the table step must follow.
    """

    def __init__(
        self,
        names: tuple[str, ...],
        graph: Graph,
        likelihoods: Likelihoods,
        tables: TableStep,
        num_adapt: int,
    ) -> None:
        self.names, self.tables, self.num_adapt = names, tables, num_adapt
        self.terms = [
            name for name, node in graph.nodes.items() if name in names or node.parents & {*names}
        ]
        self.likelihoods, self.fixed_target = likelihoods, not graph.classes
        self._init, self._sample = hmc(potential_fn_gen=self._potential, algo="NUTS")

    @property
    def methods(self) -> dict[str, str]:
        return dict.fromkeys(self.names, "NUTS")

    def _constrain(self, free: Values, state: State, context: Context) -> tuple[Sites, Array]:
        """Run the model at unconstrained values. Also return the log Jacobian."""
        jacobians = []

        def constrain(message: Message) -> Array:
            transform, x = biject_to(message["fn"].support), free[message["name"]]
            value = transform(x)
            jacobians.append(jnp.sum(transform.log_abs_det_jacobian(x, value)))
            return value

        fixed = {name: value for name, value in state.values.items() if name not in free}
        trace = trace_model(context.model, context.inputs.data, fixed, constrain)
        return sample_sites(trace), jnp.stack(jacobians).sum()

    def _potential(self, state: State, context: Context) -> Callable[[Values], Array]:
        def potential(free: Values) -> Array:
            sites, total = self._constrain(free, state, context)
            for name in self.terms:
                if name in self.tables.nodes:
                    total += self.tables.log_marginal(name, sites[name], state)
                elif name in state.statistics:
                    total += self.likelihoods[name].log_likelihood(
                        sites[name], state.statistics[name]
                    )
                else:
                    total += sites[name].log_prob().sum()
            return -total

        return potential

    def _prepared(self, state: State, context: Context) -> State:
        """Add what the likelihoods compute once, and not at every step of a trajectory."""
        sites = context.sites(state.values)
        for name in self.terms:
            if prepared := self.likelihoods[name].prepared(sites[name]):
                state = state.with_statistics(name, prepared)
        return state

    def start(self, state: State, context: Context) -> State:
        """Add the kernel's own state. This must be traced before the step is."""
        sites = context.sites(state.values)
        free = {n: biject_to(sites[n].fn.support).inv(state.values[n]) for n in self.names}
        kernel_state = self._init(
            free,
            self.num_adapt,
            step_size=0.1,
            dense_mass=self.fixed_target and sum(x.size for x in free.values()) <= MAX_DENSE,
            max_tree_depth=MAX_FIXED_TREE_DEPTH if self.fixed_target else MAX_TREE_DEPTH,
            trajectory_length=None,
            model_args=(self._prepared(state, context), context),
            rng_key=state.rng_key,
        )
        return state._replace(hmc=kernel_state)

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        given = self._prepared(state, context), context
        energy, gradient = jax.value_and_grad(self._potential(*given))(state.hmc.z)
        fresh = state.hmc._replace(potential_energy=energy, z_grad=gradient, rng_key=rng_key)
        moved: Any = self._sample(fresh, model_args=given)
        sites, _ = self._constrain(moved.z, state, context)
        # A chain whose density is undefined would otherwise stand still and look healthy.
        defined = jnp.isfinite(moved.potential_energy)
        drawn = {name: jnp.where(defined, sites[name].value, jnp.nan) for name in self.names}
        return state._replace(values=state.values | drawn, hmc=moved)
