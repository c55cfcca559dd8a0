"""factor_mixture's effects by group, and its rules, against calibration and plain NUTS."""

import functools
import itertools
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mixmi
from mixmi.api.choosing import prefers_long_form
from mixmi.distributions import FactorItems, GroupEffects
from mixmi.encoded import Encoded
from mixmi.encoded.equations import Incomplete, Regressions
from mixmi.encoded.groupings import Grouping
from mixmi.inference.compiling.compiled import options
from mixmi.inference.likelihoods.effect_moves import shear
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import make_plan
from mixmi.models import factor_mixture, with_terms
from tests.api import test_rules
from tests.inference import regressions, test_factors
from tests.inference.calibration import calibration_ranks, stick_breaking, uniformity
from tests.support import (
    Z,
    assert_same_distribution,
    assert_shares,
    draws_of,
    edited,
    plain_nuts,
    quick,
    small_survey,
)

LEVELS, ROWS = (2, 3), 18
TAME = [
    *test_factors.TAME,
    ("dist.HalfNormal(1.0)", "dist.HalfNormal(0.7)"),
    ("dist.Gamma(1.0, 0.2 / max(terms, 1))", "dist.Gamma(3.0, 0.5)"),
]
SMALL = {"num_classes": 2, "num_factors": 2, "num_curves": 1, "item_prior": 0.7}
CALIBRATED = functools.partial(edited(factor_mixture, *TAME), **SMALL)
# Unequal schools, one with a single row and one with none; and people, who may change school.
SCHOOL, PERSON = np.repeat([0, 1, 2], [11, 6, 1]), np.arange(ROWS) // 3
TIME = np.arange(ROWS) % 3 - 1.0
GROUPINGS = (
    Grouping("by school", SCHOOL, np.ones((1, ROWS)), np.array([[1.0], [-0.5], [0.3], [-1]])),
    Grouping(
        "by id", PERSON, np.stack([np.ones(ROWS), TIME]), np.c_[np.arange(6) % 2, np.arange(6) / 3]
    ),
)
# The first item's second level does not go with the second item's last.
POSSIBLE = (((0, 1), (((0,), (0, 1, 2)), ((1,), (0, 1)))),)


def row_laws(values, scores=None):
    """Return the scores' means or, given the scores, each item's probabilities."""
    shift = values["by school/effects"][SCHOOL, 0] + values["by id/effects"][PERSON, 0]
    shift = shift + TIME[:, None] * values["by id/effects"][PERSON, 1]
    factors, z = values["factors"] + shift[:, :2], values["z"]
    if scores is None:
        return values["centres"][z] + factors @ values["loadings"] + shift[:, 2:4]
    predictors = np.hstack([factors, 2**0.5 * np.cos(np.pi * special.ndtr(scores))])
    logits = np.log(values["item_probs"])[z] + predictors @ values["item_loadings"] + shift[:, 4:]
    return [special.softmax(part.astype(float), 1) for part in np.split(logits, [2], 1)]


def simulate(rng, levels=LEVELS, possible=(), groupings=GROUPINGS):
    """Under rules, a file counts only if all its rows happen to obey them."""
    sizes, concentration = [1, 1, 1, 1, *levels], rng.gamma(4.0, 0.25)
    weights = stick_breaking(rng, concentration, 2)
    values = {"concentration": concentration, "weights": weights}
    values |= {"z": rng.choice(2, ROWS, p=weights), "factors": rng.normal(size=(ROWS, 2))}
    values |= {"centres": rng.normal(size=(2, 2)), "precisions": rng.gamma(4.0, 0.5, (2, 2))}
    values["loadings"] = rng.normal(0, 0.5, (2, 2))
    for grouping in groupings:
        functions, terms = len(grouping.basis), grouping.covariates.shape[1]
        scales = np.abs(rng.normal(0, 0.7, (functions, len(sizes))))
        sparsity = rng.gamma(3.0, 2.0, (terms * functions, len(sizes)))
        slopes = rng.normal(0, np.repeat(sparsity, sizes, 1) ** -0.5)
        means = np.einsum("gt,tfw->gfw", grouping.covariates, slopes.reshape(terms, functions, -1))
        own = {"scales": scales, "sparsity": sparsity, "slopes": slopes}
        own["effects"] = rng.normal(means, np.repeat(scales, sizes, 1))
        values |= {f"{grouping.name}/{name}": value for name, value in own.items()}
    values["scores"] = scores = rng.normal(
        row_laws(values), values["precisions"][values["z"]] ** -0.5
    )
    x = np.zeros((ROWS, 0), int)
    if levels:
        values["item_probs"] = np.hstack([rng.dirichlet(np.full(d, 0.7), 2) for d in levels])
        values["sparsity"] = rng.gamma(3.0, 0.5, (4, 2))
        values["item_loadings"] = rng.normal(0, np.repeat(values["sparsity"], levels, 1) ** -0.5)
        x = np.stack([rng.multinomial(1, p).argmax(1) for p in row_laws(values, scores)], 1)
    if possible:
        if (x == [1, 2]).all(1).any():
            return simulate(rng, levels, possible)
        values["answers"] = x

    bounds = np.stack([np.floor(2 * scores), np.floor(2 * scores) + 1]) / 2
    bounds[:, rng.random((ROWS, 2)) < 0.3] = [[-np.inf], [np.inf]]
    codes = np.where(rng.random(x.shape) < 0.3, -1, x).astype(np.int8)
    shares = np.array([1 / d for d in levels for _ in range(d)])
    data = Encoded(codes, shares, levels, bounds, np.zeros((ROWS, 2)), possible=possible)
    return make_inputs(replace(data, groupings=groupings)), values, (x, scores)


def quantities(values, completed, _inputs):
    (x, scores, *_), z = completed, values["z"]
    found = [np.sum((scores - row_laws(values)) ** 2 * values["precisions"][z])]
    found += [np.sum(values["factors"] ** 2), values["centres"][z, 0].mean(), scores[:, 1] @ TIME]
    found += [np.sum(values["loadings"] ** 2), np.sum(values["centres"] ** 2)]
    for grouping in GROUPINGS:
        scales, sparsity, slopes, effects = (
            values[f"{grouping.name}/{name}"]
            for name in ("scales", "sparsity", "slopes", "effects")
        )
        found += [scales[0, :2].sum(), scales[-1, 2], scales[0, -1], sparsity[0, -1]]
        found += [np.sum(slopes[:, :2] ** 2), slopes[-1, 2], slopes[0, -1] - slopes[0, -2]]
        found += [np.sum(effects[..., :2] ** 2), effects[2, -1, 3], np.sum(effects[..., -3:] ** 2)]
        found += [effects[:, 0, at].mean() ** 2 for at in (0, 2, -1)]
    if x.size:
        probs = row_laws(values, scores)
        found += [np.log(p[np.arange(ROWS), x[:, j]]).sum() for j, p in enumerate(probs)]
        found += [np.log(values["item_probs"]).sum(), np.sum(values["item_loadings"] ** 2)]
        found += [x[:, 0] @ x[:, 1], x[:11, 1].sum()]
    return np.array(found)


CASES = {
    "rules": functools.partial(simulate, possible=POSSIBLE),
    "continuous": functools.partial(simulate, levels=()),
}


@pytest.mark.extended
def test_ranks_are_uniform_with_continuous_columns_alone():
    ranks = calibration_ranks(CALIBRATED, CASES["continuous"], quantities, 200, 25)
    assert uniformity(ranks) > 0.001


@pytest.mark.extended
def test_ranks_are_uniform_under_rules_and_beside_regressions():
    def with_outcomes(rng):
        """The regressions' coefficients are the same in all groups."""
        inputs, *truth = regressions.simulate(CASES["rules"], rng)
        given, none = inputs.data.regressions, (np.zeros((3, 0), int),) * len(GROUPINGS)
        given = replace(given, equations=tuple(replace(e, varying=none) for e in given.equations))
        return make_inputs(replace(inputs.data, regressions=given)), *truth

    ranks = calibration_ranks(
        functools.partial(edited(with_terms, *regressions.TAME), mixture=CALIBRATED),
        with_outcomes,
        functools.partial(regressions.quantities, quantities),
        150,
        40,
    )
    assert uniformity(ranks) > 0.001


def with_kinds(rng):
    """Each person has one of three kinds, which shifts the effects. Half of them do not tell it."""
    terms = [[(0, np.ones_like)]] * 2
    none = (np.zeros((3, 0), int),) * 2
    one = replace(regressions.equation("kind", "categorical", (2,), terms), varying=none, level=1)
    by_role, by_group = rng.gamma(6.0, 1.0, 5), rng.gamma(6.0, 1 / 6, 4)
    coefs = rng.normal(0, np.r_[1, (by_role[one.roles] * by_group)[1:]][one.groups] ** -0.5)
    baseline = rng.normal(size=one.baseline_size) * regressions.SCALE
    table = regressions.probabilities(one, coefs, baseline, terms, np.zeros((1, 6), int))
    kind, functions = rng.multinomial(1, table).argmax(1), np.array([[-1.0, 0, 1], [0, 1, 0]])
    groupings = (
        replace(GROUPINGS[0], covariates=np.ones((4, 1))),
        replace(GROUPINGS[1], covariates=functions[:, kind].T),
    )
    inputs, values, (x, scores) = simulate(rng, groupings=groupings)
    drawn = {"by_role": by_role, "by_group": by_group, "coefs": coefs, "baseline": baseline}
    values |= {f"kind/{site}": value for site, value in drawn.items()}
    start = regressions.cells_of(np.c_[x, kind[PERSON]], scores).astype(np.int16)
    start[:2], start[3:] = inputs.data.codes.T, -1
    cells = start.copy()
    cells[2, PERSON % 2 == 0] = -1
    given = Regressions(
        (one,),
        cells,
        start,
        np.tile(regressions.EDGES, (2, 1)),
        np.zeros((ROWS, 2)),
        (*LEVELS, 3),
        Incomplete(False, False, False, True),
        constants=(2,),
        first_rows=(np.array([0, 11, 17, 0]), np.arange(0, ROWS, 3)),
        covariates=((np.ones((1, 3)), np.array([2])), (functions, np.array([2, 2]))),
    )
    truth = np.c_[x, kind[PERSON]], scores
    return make_inputs(replace(inputs.data, regressions=given)), values, truth


def quantities_of_kinds(values, completed, inputs):
    (codes, scores, *_), effects = completed, values["by id/effects"]
    kind, slopes = codes[::3, 2], values["by id/slopes"].reshape(2, 2, -1)
    means = np.einsum("gt,tfw->gfw", np.c_[kind - 1, kind == 1], slopes)
    errors = (effects - means) / np.repeat(values["by id/scales"], [1, 1, 1, 1, *LEVELS], 1)
    found = [kind.sum(), (kind == 1).sum(), np.sum(errors**2), np.sum(means * effects)]
    found += [means[PERSON, 0, 2] @ scores[:, 0], means[PERSON, 0, 4] @ codes[:, 0]]
    return np.r_[quantities(values, (codes[:, :2], scores), inputs), found]


@pytest.mark.extended
@pytest.mark.parametrize("case", ["rules", "continuous", "kinds"])
def test_sweeps_from_the_truth_keep_its_distribution(case):
    """The truth is an exact draw from the posterior, so no quantity may move on average."""
    rng, model = np.random.default_rng(0), CALIBRATED
    draw, measured = CASES.get(case, with_kinds), quantities
    if case == "kinds":
        model = functools.partial(edited(with_terms, *regressions.TAME), mixture=CALIBRATED)
        measured = quantities_of_kinds
    chain = Chain(make_plan(model, draw(rng)[0].data, 0))

    @functools.partial(jax.jit, compiler_options=options())
    def swept(seed, inputs, truth):
        state = chain.start(seed, inputs)[0]
        state = state.with_values({n: truth[n].astype(x.dtype) for n, x in state.values.items()})
        for step in chain.plan.steps:
            state = step.near_the_mode(state)
        state = jax.lax.fori_loop(0, 6, lambda _, s: chain.sweep(s, inputs), state)
        return state.values, chain.impute(state, inputs)

    changes = []
    for seed in range(2000):
        inputs, values, completed = draw(rng)
        after = jax.device_get(swept(np.uint32(seed), inputs, values))
        assert case != "rules" or not (after[1].codes == [1, 2]).all(1).any()
        changes.append(measured(*after, inputs) - measured(values, completed, inputs))
    z = np.mean(changes, 0) / stats.sem(changes)
    assert np.all(np.abs(z) < Z), z.round(1)


def test_the_shear_is_the_least_surprising_way_to_make_up_for_new_means():
    rng = np.random.default_rng(0)
    change, loadings = rng.normal(size=(7, 1, 1)), rng.normal(size=(3, 4))
    variances, information = rng.gamma(2.0, 0.3, (2, 7, 1, 1))
    moved = [jax.jit(shear)(s * change, variances, information, loadings) for s in (1, -1)]
    np.testing.assert_array_equal(moved[0], -np.array(moved[1]))
    # The effects' residuals and the rows' errors, whose sum cancels the change in each column.
    to_columns, prior = np.c_[loadings.T, np.eye(4)], np.r_[variances, 1 / information].ravel()
    both = np.c_[to_columns, to_columns]
    best = prior * (both.T @ np.linalg.solve(both * prior @ both.T, to_columns @ change.ravel()))
    np.testing.assert_allclose(np.ravel([change - moved[0][0], moved[0][1]]), best, atol=1e-4)


def schools():
    frame = small_survey(20)[["a", "b"]].assign(school=np.repeat([0, 1, 2, 3], [10, 6, 3, 1]))
    y = np.r_[np.nan, np.nan, np.arange(17) % 7 * 1.5 + np.arange(17) // 8 * 3, np.nan]
    return frame.assign(y=y, private=frame.school % 2)


def long_form(frame, **arguments):
    return mixmi.encode(frame, long=True, **arguments)


READ = {"design": mixmi.Multilevel("school"), "continuous": "y"}


@pytest.mark.extended
def test_plain_nuts_agrees_with_unequal_groups():
    # NUTS cannot enter the funnel of a scale that may vanish, so this prior keeps away from 0.
    edits = [*TAME[:3], TAME[4], ("dist.HalfNormal(1.0)", "dist.Gamma(8.0, 12.0)")]
    model = functools.partial(edited(factor_mixture, *edits), **SMALL | {"item_prior": 1.0})
    kept = ["scores", *(f"by school/{name}" for name in ("effects", "scales", "slopes"))]

    def label_free(draws):
        parts = [draws[name] for name in kept[1:]] + [draws["scores"][:, :, [0, 1, 19]]]
        return np.concatenate([np.reshape(x, (*x.shape[:2], -1)) for x in parts], -1)

    lengths = {"num_chains": 2, "num_warmup": 500, "num_samples": 8000}
    imp = quick(schools(), model, keep_sites=kept, **READ, **lengths)
    theirs = plain_nuts(model, long_form(schools(), **READ), 500, 4000, max_tree_depth=6)
    assert_same_distribution(label_free(draws_of(imp)), label_free(theirs))


OWN = {f"by school/{name}" for name in ("effects", "scales", "slopes", "sparsity")}


@pytest.mark.parametrize(
    ("edit", "by_nuts"),
    [
        (("dist.HalfNormal(1.0)", "dist.HalfCauchy(0.2)"), set()),
        (("dist.HalfNormal(1.0)", "dist.Uniform(0.0, 2.0)"), {"by school/scales"}),
        (("dist.Normal().expand", "dist.StudentT(4.0).expand"), OWN | {"factors"}),
        (("scores, effects, data.possible", "scores"), OWN),
        (
            (
                "_effects(data, grouping, num_factors))",
                "2 * _effects(data, grouping, num_factors))",
            ),
            OWN,
        ),
    ],
)
def test_an_edited_prior_is_obeyed_or_goes_to_nuts(edit, by_nuts):
    plan = make_plan(edited(factor_mixture, edit), long_form(schools(), **READ), 10)
    assert {name for name, method in plan.methods.items() if method == "NUTS"} == by_nuts


def test_new_rows_get_effects_and_leave_the_parameters():
    plan = make_plan(factor_mixture, long_form(schools(), **READ), 10)
    drawn = {name for step in plan.row_steps for name in step.methods}
    assert drawn == {"z", "factors", "scores", "by school/effects"}


def test_effects_have_the_stated_density():
    rng = np.random.default_rng(0)
    covariates, slopes, value = (rng.normal(size=s) for s in [(5, 3), (6, 4), (5, 2, 4)])
    scales = np.array([[0.5, 2.0], [1.5, 0.3]])
    means = np.einsum("gt,tfw->gfw", covariates, slopes.reshape(3, 2, 4))
    expected = stats.norm(means, scales[:, [0, 1, 1, 1]]).logpdf(value).sum((1, 2))
    found = jax.jit(lambda: GroupEffects(covariates, slopes, scales, (1, 3)).log_prob(value))()
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.slow
def test_under_rules_only_the_possible_completions_count():
    rng = np.random.default_rng(0)
    table, z = np.hstack([rng.dirichlet(np.full(d, 5.0), 2) for d in LEVELS]), np.arange(4) % 2
    loadings, factors = rng.normal(size=(2, 5)), rng.normal(size=(4, 2))
    codes = np.array([[-1, -1], [1, -1], [-1, 2], [0, 1]])
    first, second = np.split(np.log(table)[z] + factors @ loadings, [2], 1)
    cells = special.softmax(first, 1)[:, :, None] * special.softmax(second, 1)[:, None]
    for row, cell in itertools.product(range(4), np.ndindex(*LEVELS)):
        cells[row][cell] *= cell != (1, 2) and ((codes[row] == cell) | (codes[row] < 0)).all()

    @jax.jit
    def both(key):
        fn = FactorItems(table, z, LEVELS, loadings, factors, possible=POSSIBLE)
        return fn.log_prob(codes), fn.fill(key, jax.numpy.broadcast_to(codes, (4000, 4, 2)))

    log_prob, drawn = jax.device_get(both(jax.random.key(0)))
    np.testing.assert_allclose(log_prob, np.log(cells.sum((1, 2))), atol=1e-4)
    counts = ((drawn @ [3, 1])[..., None] == np.arange(6)).sum(0)
    assert_shares(counts, (cells / cells.sum((1, 2), keepdims=True)).reshape(4, 6))


@pytest.mark.extended
def test_the_default_obeys_all_kinds_of_rule_and_keeps_their_shares():
    complete = test_rules.people()
    frame = mixmi.ampute(complete, 0.25, seed=0)
    imp = quick(frame, factor_mixture, rules=test_rules.RULES, m=8, num_warmup=300, num_samples=100)
    for d in imp:
        test_rules.assert_obeys(d)
    for condition in ("age < 16", "works == 'Yes'", "married == 'Yes'", "age >= 65"):
        shares, truth = [d.eval(condition).mean() for d in imp], complete.eval(condition).mean()
        assert abs(np.mean(shares) - truth) < Z * np.sqrt(0.25 * truth * (1 - truth) / 700)


def trial(people, waves):
    """People have levels and slopes of their own, and the treated gain 1 by the last visit."""
    rng, arm, time = np.random.default_rng(0), np.arange(people) % 2, np.linspace(0, 1, waves)
    y = rng.normal(size=(people, 1)) + rng.normal(arm, 0.3)[:, None] * time
    frame = pd.MultiIndex.from_product([range(people), time], names=["id", "visit"]).to_frame(False)
    return frame.assign(arm=frame.id % 2, y=rng.normal(y, 0.2).ravel())


@pytest.mark.slow
def test_dropouts_keep_their_level_and_their_arms_trend():
    complete, design = trial(400, 4), mixmi.Longitudinal("id", "visit")
    frame = complete.assign(y=complete.y.mask((complete.id < 160) & (complete.visit > 0)))
    imp = quick(frame, factor_mixture, design=design, m=8, num_warmup=300, num_samples=400)
    last = frame.y.isna() & (frame.visit == 1)
    errors = np.array([(d.y - complete.y)[last] for d in imp])
    # The change since the first visit has this variance, given the arm.
    variance, by_person = 0.3**2 + 2 * 0.2**2, errors.mean(0)
    lost = by_person[1::2].mean() - by_person[::2].mean()
    assert abs(lost) < Z * np.sqrt(variance * (2 / 80 + 2 / 120))
    for found in (errors.var(0, ddof=1).mean(), by_person.var() * 8 / 9):
        assert abs(np.log(found / variance)) < Z * np.sqrt(2 / 160)


@pytest.mark.parametrize(
    ("waves", "with_item", "expected"), [(4, True, True), (7, False, True), (7, True, False)]
)
def test_long_panels_of_answers_keep_their_chain_of_states(waves, with_item, expected):
    frame = trial(20, waves)
    frame = frame.assign(ill=frame.y > 0) if with_item else frame
    data = mixmi.encode(frame, design=mixmi.Longitudinal("id", "visit"))
    assert prefers_long_form(data) == expected
