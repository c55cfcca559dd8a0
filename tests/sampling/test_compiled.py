import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mixmi.sampling.compiled import Traced


@pytest.mark.main_path
@pytest.mark.parametrize(
    "make", [float, jnp.float32, lambda x: np.full(500, x), lambda x: jnp.full(500, x)]
)
def test_programs_are_shared_only_if_their_constants_are_equal(make):
    def program(value):
        constant = make(value)

        def function(x):
            return jax.lax.fori_loop(0, 1, lambda _, x: x + jnp.max(constant), x)

        return Traced(function, np.float32(0)).compile()

    assert program(1.0) is program(1.0)
    assert program(1.000001)(np.float32(0)) == np.float32(1.000001)
