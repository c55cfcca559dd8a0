"""mllc and dlc against direct maximisation, and through the public functions."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import mixmi
from mixmi.models import dlc, mllc
from tests.support import Z, assert_same_distribution, draws_of, edited, plain_nuts, small_survey

FRAME = small_survey(1000)
ITEMS = np.split(np.arange(9), [2, 5, 7])
BOOTSTRAP = ', infer={"em": "bootstrap"}'


def fitted(model, frame=FRAME, m=2, **arguments):
    return mixmi.impute(frame, functools.partial(model, **arguments), m=m, seed=0, progress=False)


def row_probs(weights, table, codes):
    by_item = [
        np.c_[table[:, own], np.ones(len(table))][:, x]
        for own, x in zip(ITEMS, codes.T, strict=True)
    ]
    return weights @ np.prod(by_item, 0)


def cell_probs(parameters):
    cells = np.array(list(itertools.product(*(range(len(own)) for own in ITEMS))))
    return row_probs(parameters["weights"], parameters["item_probs"], cells)


@pytest.mark.parametrize("smoothing", [0.0, 200.0])
def test_one_split_is_the_mode_that_a_general_optimiser_finds(smoothing):
    data = mixmi.encode(FRAME)

    def unpack(x):
        table = np.hstack([special.softmax(x[2:].reshape(2, 9)[:, own], 1) for own in ITEMS])
        return {"weights": special.softmax(x[:2]), "item_probs": table}

    def loss(x):
        weights, table = unpack(x).values()
        prior = np.log(weights).sum() + (np.log(table) @ np.asarray(data.shares)).sum()
        return (
            -np.log(row_probs(weights, table, np.asarray(data.codes))).sum() - smoothing / 2 * prior
        )

    best = optimize.minimize(loss, np.random.default_rng(0).normal(size=20)).x
    ours = fitted(dlc, max_classes=2, smoothing=smoothing)._run.parameters[0]
    np.testing.assert_allclose(cell_probs(ours), cell_probs(unpack(best)), atol=5e-4)


@pytest.mark.slow
def test_splitting_follows_the_gain():
    sizes = [fitted(dlc, min_gain=gain)._run.classes["z"].number for gain in (1000, 5, 0.05)]
    assert sizes[:2] == [1, 2]
    assert sizes[2] > 2


@pytest.mark.slow
def test_aic_finds_the_classes_and_the_bootstrap_gives_the_sampling_error():
    imp = fitted(mllc, m=200)
    assert imp._run.classes["z"].number in (2, 3)
    shares = np.array([own["weights"] @ own["item_probs"][:, 0] for own in imp._run.parameters])
    seen = FRAME["a"].dropna() == 0
    # The other items hold some of what the gaps lack.
    least, most = (seen.std() / size**0.5 for size in (len(FRAME), len(seen)))
    assert least * (1 - Z / 400**0.5) < shares.std() < most * (1 + Z / 400**0.5)
    assert abs(shares.mean() - seen.mean()) < most


@pytest.mark.parametrize("model", [functools.partial(mllc, num_classes=3), dlc])
def test_a_fit_says_that_it_has_no_chains_and_does_all_the_rest(model, tmp_path):
    imp = fitted(model)
    assert "no chains to diagnose" in imp.summary()
    assert ("too narrow" in imp.summary()) == (model is dlc)
    for refused in (imp.to_arviz, imp.plot.classes, imp.extend):
        with pytest.raises(ValueError, match="fitted by EM"):
            refused()
    imp.save(tmp_path / "run.mixmi")
    more = mixmi.load(tmp_path / "run.mixmi").extend(m=1, progress=False)
    for ours, direct in zip(more, fitted(model, m=3), strict=True):
        pd.testing.assert_frame_equal(ours, direct)
    assert not more[0].equals(more[2])
    assert imp.impute(FRAME.head(30))[0].notna().all(axis=None)


@pytest.mark.extended
def test_a_fit_has_a_report(tmp_path):
    fitted(dlc).report(tmp_path / "report.html")
    assert "fitted by EM" in (tmp_path / "report.html").read_text()


@pytest.mark.extended
def test_without_its_hint_the_same_function_is_sampled_and_plain_nuts_agrees():
    frame, model = small_survey(60), functools.partial(edited(mllc, (BOOTSTRAP, "")), num_classes=2)
    kept = ["weights", "item_probs"]
    ours = draws_of(mixmi.impute(frame, model, m=4, seed=0, num_samples=3000, keep_sites=kept))
    theirs = plain_nuts(functools.partial(mllc, num_classes=2), mixmi.encode(frame), 400, 2000)
    margins = ((x["weights"][..., None] * x["item_probs"]).sum(2) for x in (ours, theirs))
    assert_same_distribution(*margins)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("1.0 + added * data.shares", "0.5"), "'item_probs' has no mode"),
        (("1.0 + added * data.shares", 'numpyro.sample("a", dist.Gamma(2.0))'), "site 'a'"),
        (("Items(item_probs,", "Items(1 * item_probs,"), "site 'item_probs'"),
        (('"bootstrap"}', '"other"}'), "must be one of"),
    ],
)
def test_what_em_cannot_fit_is_refused(edit, message):
    with pytest.raises(ValueError, match=message):
        fitted(edited(mllc, edit))


def test_lengths_of_chains_are_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="num_warmup has no effect"):
        mixmi.impute(FRAME, dlc, m=2, num_warmup=100, progress=False)
