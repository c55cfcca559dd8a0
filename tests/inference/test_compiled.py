import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mixmi
from mixmi.inference.compiling.compiled import Traced
from mixmi.inference.compiling.programs import Contents
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import make_plan
from mixmi.models import hcmm_ld
from tests.support import edited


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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edits", "batched"),
    [
        ([], False),
        ([("(q + 1.0, scale)", "(q + 1.0, 2 * scale)"), ("(coefs,", "(-coefs,")], False),
        ([("InverseWishartTril(", "dist.InverseWishartCholesky(")], True),
    ],
)
def test_batched_factorisations_which_can_deadlock_are_avoided_or_noticed(edits, batched):
    inputs = make_inputs(mixmi.encode(mixmi.datasets.earnings()))
    chain = Chain(make_plan(edited(hcmm_ld, *edits), inputs.data, 10))
    traced = Traced(lambda seed: chain.sweep(chain.start(seed, inputs)[0], inputs), np.uint32(0))
    assert traced.batches_lapack == batched


@pytest.mark.main_path
def test_a_sum_after_a_product_is_right_on_many_rows():
    points = np.random.default_rng(0).normal(size=(40_000, 3)).astype(np.float32)
    lengths = jax.vmap(lambda point: jnp.sum((jnp.eye(3) @ point) ** 2))
    found = Traced(lengths, points).compile()(points)
    np.testing.assert_allclose(found, (points**2).sum(1), rtol=1e-5)


def with_rule(factor):
    scaled = jax.custom_jvp(lambda x: factor * x)
    scaled.defjvp(lambda x, tangent: (scaled(*x), factor * tangent[0]))
    return scaled


FUNCTIONS = [
    lambda x: x - x.T,
    lambda x: x.T - x,
    lambda x: x + x.T,
    lambda x: x.sum(0),
    lambda x: x.sum(1),
    lambda x: x**2,
    lambda x: x**3,
    lambda x: (x, -x),
    lambda x: (-x, x),
    lambda x: x.astype(jnp.int8),
    lambda x: x.astype(jnp.uint8),
    lambda x: jnp.linalg.eigh(x + x.T)[0].sum() * x,
    lambda x: jnp.linalg.eigh(x + x.T)[1].sum() * x,
    lambda x: jax.lax.cond(x[0, 0] > 0, jnp.sin, jnp.cos, x),
    lambda x: jax.lax.cond(x[0, 0] > 0, jnp.cos, jnp.sin, x),
    lambda x: jax.lax.scan(lambda total, row: (total + row, total), x[0], x)[1],
    lambda x: jax.lax.scan(lambda total, row: (total + row, total), x[0], x, reverse=True)[1],
    lambda x: jax.random.normal(jax.random.key(1), x.shape),
    lambda x: jax.random.normal(jax.random.key(2), x.shape),
    lambda x: jnp.linalg.solve(x, x[0]),
    lambda x: jnp.linalg.solve(x.T, x[0]),
    lambda x: with_rule(2.0)(x),
    lambda x: with_rule(3.0)(x),
]


@pytest.mark.main_path
def test_a_digest_tells_programs_apart_and_knows_each_again():
    def digests(*shape):
        x = np.ones(shape, np.float32)
        return [Contents(jax.make_jaxpr(lambda x, f=f: f(x))(x)).digest for f in FUNCTIONS]

    first = digests(2, 2)
    assert digests(2, 2) == first
    assert len({*first, *digests(3, 3)}) == 2 * len(FUNCTIONS)
