"""The three pure functions of one chain: start it, advance it, and impute from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions.transforms import biject_to

from mixmi.kernels.classes import EXACT, count_classes
from mixmi.sampling.graph import PILOT
from mixmi.sampling.plan import Plan
from mixmi.sampling.sites import Message, Values, placeholder, sample_sites, trace_model
from mixmi.sampling.state import Context, Inputs, State
from mixmi.sampling.statistics import count, table_field
from mixmi.sampling.steps.tables import TableStep

# Philox compiles in half the time of JAX's default generator, and draws faster on a CPU.
GENERATOR = "philox4x32"
MAX_SWEEPS_A_CALL = 50
# Unless the user asks for it, a site is stored only if it is one number.
Records = dict[str, dict[str, Array]]
Ranges = dict[str, dict[str, Array]]


def occupied_name(site: str, plan: Plan) -> str:
    """Return the name under which the number of occupied classes of ``site`` is recorded."""
    return "occupied_classes" if len(plan.classes) == 1 else f"occupied_{site}"


@dataclass(frozen=True)
class Chain:
    """The functions of one chain. The caller compiles them, and may vectorise them."""

    plan: Plan
    keep_sites: Sequence[str] = ()

    def start(self, seed: Array, inputs: Inputs) -> tuple[State, Ranges]:
        """Deal the rows into the classes at random. Also return the priors' constants.

        A draw from a vague prior would be a far worse start: one class would take every row.
        """
        plan, nodes = self.plan, self.plan.graph.nodes
        rng_key, *keys = jax.random.split(jax.random.key(seed, impl=GENERATOR), 1 + len(nodes))
        tables = {n for step in plan.steps if isinstance(step, TableStep) for n in step.nodes}

        def initial(message: Message) -> Array:
            name, key = message["name"], keys.pop()
            if name in tables:
                return placeholder(message)
            if name in plan.classes:
                uniform = jax.random.uniform(key, nodes[name].shape)
                return (uniform * plan.classes[name]).astype(jnp.int32)
            transform = biject_to(message["fn"].support)
            shape = transform.inverse_shape(nodes[name].shape)
            return transform(jax.random.uniform(key, shape, minval=-1.0))

        sites = sample_sites(trace_model(plan.model, inputs.data, {}, initial))
        values = {name: site.value for name, site in sites.items() if not site.observed}
        counted = [name for name, node in nodes.items() if table_field(node, plan.graph)]
        statistics = {name: count(sites[name], inputs) for name in counted}
        state = State(rng_key, values, statistics, jnp.zeros(()), None)
        if plan.nuts:
            state = plan.nuts.start(state, Context(plan.model, inputs))
        ranges = {
            name: {
                field: jnp.array([jnp.min(value), jnp.max(value)], float)
                for field, value in site.parameters.items()
                if jnp.size(value) and not nodes[name].fields[field] - {PILOT}
            }
            for name, site in sites.items()
        }
        return state, ranges

    def sweep(self, state: State, inputs: Inputs) -> State:
        """Update every latent site once."""
        rng_key, *keys = jax.random.split(state.rng_key, 1 + len(self.plan.steps))
        for key, step in zip(keys, self.plan.steps, strict=True):
            state = step(key, state, Context(self.plan.model, inputs))
        return state._replace(rng_key=rng_key)

    def advance(self, state: State, inputs: Inputs, num_sweeps: Array) -> tuple[State, Records]:
        """Run up to `MAX_SWEEPS_A_CALL` sweeps, with one record each; later rows stay zero.

        The count is an argument, so that runs of every length share one compiled program.
        """

        def one(i: Array, carry: tuple[State, Records]) -> tuple[State, Records]:
            state = self.sweep(carry[0], inputs)
            new = self.record(state, inputs)
            return state, jax.tree.map(lambda kept, now: kept.at[i].set(now), carry[1], new)

        shapes = jax.eval_shape(self.record, state, inputs)
        empty = jax.tree.map(lambda s: jnp.zeros((MAX_SWEEPS_A_CALL, *s.shape), s.dtype), shapes)
        return jax.lax.fori_loop(0, num_sweeps, one, (state, empty))

    def record(self, state: State, inputs: Inputs) -> Records:
        """Return what is kept of a sweep: quantities free of class labels, and sites asked for."""
        plan, graph = self.plan, self.plan.graph
        trace = trace_model(plan.model, inputs.data, state.values)
        posterior = {"log_likelihood": state.log_likelihood}
        for name, shape in graph.shapes.items():
            fixed = name in graph.nodes and (graph.nodes[name].observed or name in plan.classes)
            if name in self.keep_sites or (math.prod(shape) == 1 and len(shape) < 2 and not fixed):
                posterior[name] = jnp.asarray(trace[name]["value"])
        for name, size in plan.classes.items():
            occupied = count_classes(state.values[name], size) > 0
            posterior[occupied_name(name, plan)] = occupied.sum(dtype=jnp.int32)
        posterior["margins"] = self._margins(state.values, inputs)

        finite = [jnp.isfinite(x).all() for x in (state.log_likelihood, *state.values.values())]
        stats = {"finite": jnp.stack(finite).all()}
        if plan.nuts:
            hmc = state.hmc
            stats |= {"diverging": hmc.diverging, "acceptance_rate": hmc.accept_prob}
            stats |= {"n_steps": hmc.num_steps, "step_size": hmc.adapt_state.step_size}
        return {"posterior": posterior, "sample_stats": stats}

    def _margins(self, values: Values, inputs: Inputs) -> Array:
        """Return each level's expected share among these rows, given their classes."""
        answers = Context(self.plan.model, inputs).sites(values)[self.plan.graph.answers].base
        sizes = count_classes(answers.index, len(answers.table))
        return jnp.matmul(sizes / sizes.sum(), answers.table, precision=EXACT)

    def impute(self, state: State, inputs: Inputs) -> Array:
        """Return the codes with every gap drawn from the posterior predictive distribution."""
        site = Context(self.plan.model, inputs).sites(state.values)[self.plan.graph.answers]
        drawn = site.base.sample(jax.random.fold_in(state.rng_key, 2**31))
        return jnp.where(site.value < 0, drawn.astype(site.value.dtype), site.value)
