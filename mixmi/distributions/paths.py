"""Each person's latent states over the waves."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro.distributions import CategoricalProbs, Distribution, constraints

from mixmi.encoded import Encoded
from mixmi.kernels.gamma import safe_log


def markov_path(name: str, initial: Any, transitions: Any, index: Any, data: Encoded) -> Array:
    """Sample a Markov chain for each person, and return the ``(people, waves)`` states.

    The driver gets one site, which it draws by forward filtering and backward sampling. An
    enumerating sampler gets one site a wave, and pays for every possible path.

    Parameters
    ----------
    name : str
        The site's name.
    initial : (classes, K) array
        The probabilities of the first state.
    transitions : (classes, K, K) array
        The probabilities of the next state, given the present one.
    index : integer array
        Each person's class. Class i has the states ``i * K`` to ``i * K + K - 1``.
    data : Encoded
        A panel.
    """
    path = MarkovPath(initial, transitions, index, data.num_waves)
    if not data.enumerable:
        return numpyro.sample(name, path)
    states = [numpyro.sample(f"{name}_0", CategoricalProbs(jnp.asarray(initial)[index]))]
    for wave in range(1, data.num_waves):
        probs = jnp.asarray(transitions)[index, states[-1]]
        states.append(numpyro.sample(f"{name}_{wave}", CategoricalProbs(probs)))
    return path.first_state + jnp.stack(jnp.broadcast_arrays(*states), -1)


class MarkovPath(Distribution):
    """The whole path of `markov_path` as one value."""

    pytree_data_fields = ("initial", "transitions", "index")

    def __init__(self, initial: Any, transitions: Any, index: Any, num_waves: int) -> None:
        shape = jnp.shape(initial)
        if len(shape) != 2 or jnp.shape(transitions) != (*shape, shape[1]):
            raise ValueError(
                "markov_path takes tables of shapes (classes, K) and (classes, K, K), not "
                f"{shape} and {jnp.shape(transitions)}."
            )
        self.initial, self.transitions, self.index = initial, transitions, index
        super().__init__(jnp.shape(index), (num_waves,), validate_args=False)

    @property
    def num_values(self) -> int:
        """The number of states of all classes together."""
        return jnp.size(self.initial)

    @property
    def first_state(self) -> Array:
        """The number of the first state of each person's class, with an axis for the waves."""
        return jnp.asarray(self.index)[..., None] * jnp.shape(self.initial)[1]

    @constraints.dependent_property(is_discrete=True, event_dim=1)
    def support(self) -> Any:
        return constraints.independent(constraints.integer_interval(0, self.num_values - 1), 1)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        def step(probs: Array, key: Array) -> tuple[Array, Array]:
            state = CategoricalProbs(probs).sample(key)
            return jnp.asarray(self.transitions)[index, state], state

        index = jnp.broadcast_to(self.index, (*sample_shape, *self.batch_shape))
        keys = jax.random.split(key, self.event_shape[0])
        _, states = jax.lax.scan(step, jnp.asarray(self.initial)[index], keys)
        return self.first_state + jnp.moveaxis(states, 0, -1)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        states, index = value - self.first_state, jnp.asarray(self.index)
        moves = safe_log(self.transitions)[index[..., None], states[..., :-1], states[..., 1:]]
        return safe_log(self.initial)[index, states[..., 0]] + moves.sum(-1)
