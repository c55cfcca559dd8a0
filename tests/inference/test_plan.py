"""Which step each site gets, and what is refused. Nothing here compiles."""

import functools

import numpy as np
import pytest
from numpyro import handlers

import mixmi
from mixmi.inference.sweep.plan import make_plan
from mixmi.models import blc, dpmpm
from tests.support import edited, small_survey

ROWS = '    with numpyro.plate("rows"'
ANSWERS = 'numpyro.sample("answers",'
GAMMA = "dist.Gamma(0.25, 0.25)"


def before_rows(line):
    return ROWS, f"    {line}\n{ROWS}"


def by_nuts(model):
    methods = make_plan(model, mixmi.encode(small_survey()), 10).methods
    return {name for name, method in methods.items() if method == "NUTS"}


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ([], set()),
        ([(GAMMA, "dist.Gamma(3.0, 1.0)")], set()),
        ([(GAMMA, "dist.HalfNormal(2.0)")], {"concentration"}),
        ([(GAMMA, 'dist.Gamma(2.0, numpyro.sample("rate", dist.HalfNormal()))')], {"rate"}),
        ([("StickBreaking(concentration,", "StickBreaking(2 * concentration,")], {"concentration"}),
        ([before_rows('numpyro.factor("f", -concentration)')], {"concentration"}),
        ([before_rows('numpyro.factor("f", -weights[0])')], {"weights", "concentration"}),
        ([("Categorical(weights)", "Categorical(weights[::-1])")], set()),
        ([("Categorical(weights)", "Categorical(weights**2)")], {"weights", "concentration"}),
        ([("Items(item_probs,", "Items(item_probs[::-1],")], {"item_probs"}),
        ([before_rows('item_probs = numpyro.deterministic("same", item_probs)')], set()),
        ([("(item_prior, data.levels)", "(1.0, data.levels[::-1])")], {"item_probs"}),
        (
            [
                (
                    "StickBreaking(concentration, num_classes)",
                    "dist.Dirichlet(jnp.full(3, concentration))",
                )
            ],
            {"concentration"},
        ),
    ],
)
def test_only_sites_seen_to_be_conjugate_are_drawn_exactly(edits, expected):
    assert by_nuts(functools.partial(edited(dpmpm, *edits), num_classes=3)) == expected


def test_handlers_are_obeyed():
    assert by_nuts(handlers.condition(dpmpm, {"concentration": 2.0})) == set()
    scaled = edited(
        dpmpm,
        (
            "    concentration = ",
            "    with numpyro.handlers.scale(scale=3.0):\n        concentration = ",
        ),
    )
    assert by_nuts(scaled) == {"concentration"}


def test_a_subclass_is_not_taken_for_its_conjugate_parent():
    class Tilted(mixmi.distributions.ItemDirichlet):
        def log_prob(self, value):
            return super().log_prob(value) + value[..., 0]

    assert by_nuts(edited(blc, ("ItemDirichlet(", "Tilted("), Tilted=Tilted)) == {"item_probs"}


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (before_rows('numpyro.sample("tally", dist.Poisson(3.0))'), "'tally'"),
        (before_rows('numpyro.sample("switch", dist.Bernoulli(0.5))'), "'switch'"),
        (("obs=data.codes)", 'obs=data.codes)\n    numpyro.factor("sizes", z.sum())'), "'sizes'"),
        ((ANSWERS, f'numpyro.sample("u", dist.Uniform(0, 1 + z))\n        {ANSWERS}'), "'u'"),
        (("obs=data.codes", "obs=data.codes + 0"), "obs=data.codes"),
        (("z, data.levels, data.possible)", "z, data.levels).mask(False)"), "'answers'"),
        (("item_probs, z,", "item_probs, z * (concentration > 1),"), "'concentration'"),
        (('"rows", data.num_rows', '"rows", data.num_rows, subsample_size=10'), "'rows'"),
        (before_rows("np.asarray(data.codes)"), "jax.numpy"),
    ],
)
def test_what_cannot_be_sampled_is_refused_by_name(edit, named):
    with pytest.raises(ValueError, match=named):
        by_nuts(edited(dpmpm, edit, np=np))
