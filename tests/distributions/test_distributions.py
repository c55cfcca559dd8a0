import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.transforms import biject_to
from scipy import stats

from mixmi.distributions import ItemDirichlet, Items, StickBreaking
from tests.support import assert_mean

PRIOR = np.array([0.5, 2.0, 1.0, 3.0, 0.7, 4.0])


@pytest.mark.parametrize("concentration", [0.3, 1.0, 6.0])
def test_stick_density_is_that_of_independent_betas(concentration):
    weights = np.array([0.4, 0.1, 0.3, 0.15, 0.05])
    left = 1 - np.r_[0, np.cumsum(weights)[:-2]]
    expected = stats.beta(1, concentration).logpdf(weights[:-1] / left).sum() - np.log(left).sum()
    assert StickBreaking(concentration, 5).log_prob(weights) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("concentration", [0.1, 2.0])
def test_sticks_have_the_right_means_and_no_zero(concentration):
    drawn = np.asarray(StickBreaking(concentration, 4).sample(jax.random.key(0), (1, 20_000)))
    left = (concentration / (1 + concentration)) ** np.arange(4)
    assert drawn.min() > 0
    assert_mean(drawn, left * np.r_[[1 / (1 + concentration)] * 3, 1])


def test_item_dirichlet_is_a_dirichlet_for_each_item():
    fn = ItemDirichlet(PRIOR, (2, 3, 1))
    probs = np.array([0.3, 0.7, 0.2, 0.5, 0.3, 1.0])
    expected = sum(stats.dirichlet(PRIOR[s]).logpdf(probs[s]) for s in (slice(2), slice(2, 5)))
    assert fn.log_prob(probs) == pytest.approx(expected, abs=1e-5)
    drawn = fn.sample(jax.random.key(0), (1, 20_000))
    assert_mean(drawn[..., :5], PRIOR[:5] / np.repeat([2.5, 4.7], [2, 3]))


@pytest.mark.parametrize(
    ("fn", "free"),
    [(StickBreaking(1.0, 4), [0, 1, 2]), (ItemDirichlet(PRIOR, (2, 3, 1)), [1, 3, 4])],
)
def test_transforms_invert_and_have_the_jacobian_of_autodiff(fn, free):
    transform, x = biject_to(fn.support), jnp.array([0.3, -1.2, 2.0])
    assert fn.support(transform(x))
    np.testing.assert_allclose(transform.inv(transform(x)), x, atol=1e-5)
    jacobian = jax.jacobian(lambda x: transform(x)[np.array(free)])(x)
    expected = np.linalg.slogdet(jacobian)[1]
    assert transform.log_abs_det_jacobian(x, transform(x)) == pytest.approx(expected, abs=1e-4)


def test_items_broadcast_over_an_enumerated_index():
    table = np.array([[0.5, 0.5, 0.1, 0.9], [0.2, 0.8, 1.0, 0.0]])
    found = Items(table, np.array([[0], [1]]), (2, 2)).log_prob(np.array([[1, 0], [-1, -1]]))
    np.testing.assert_allclose(np.exp(found), [[0.05, 1.0], [0.8, 1.0]], rtol=1e-5)


def test_wrong_arguments_are_refused():
    with pytest.raises(ValueError, match="each of the 5 levels"):
        ItemDirichlet(np.ones(2), (2, 3))
    with pytest.raises(ValueError, match="concentration"):
        ItemDirichlet(0.0, (2, 3))
    with pytest.raises(ValueError, match=r"shape \(classes, 5\)"):
        Items(np.ones((3, 4)), np.zeros(7, int), (2, 3))
