"""How the summary names a model."""

from functools import partial

from mixmi.models import blc
from mixmi.reporting.summary import model_name


def flat_prior(size):
    return [1.0] * size


def test_a_function_among_the_arguments_is_shown_by_name():
    assert model_name(partial(blc, prior=flat_prior, k=3)) == "blc(prior=flat_prior, k=3)"
    assert model_name(partial(blc, prior=partial(flat_prior, size=2))) == (
        "blc(prior=flat_prior(size=2))"
    )
    assert model_name(partial(blc, priors=[flat_prior, lambda: 1])) == (
        "blc(priors=[flat_prior, <lambda>])"
    )
