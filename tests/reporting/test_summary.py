"""How the summary names a model."""

from functools import partial

from mixmi.cli.flags import in_flags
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


def test_the_command_drops_a_hint_for_python_even_if_it_wraps():
    assert in_flags("Model: blc. .strata has each\n  stratum's own summary.") == "Model: blc."
