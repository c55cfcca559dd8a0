"""The wide panels' distributions against the enumeration of three waves."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.distributions import PatternItems, RepeatedItems, additive_equations, leaver_items
from mixmi.inference.state import make_inputs
from mixmi.kernels.patterns import draw_patterns
from tests.support import assert_shares

LEVELS, EARLIER, COPIES = (3, 2, 3, 3), (-1, -1, 0, 2), 20_000
CELLS = np.array(list(itertools.product(*map(range, LEVELS))))
STARTS = np.cumsum((0, *LEVELS))[:-1]


def table(seed, levels=LEVELS):
    rng = np.random.default_rng(seed)
    return np.hstack([rng.dirichlet(np.ones(d), 2) for d in levels])


def fits(row):
    return ((row == CELLS) | (np.array(row) < 0)).all(1)


def counts_of(filled):
    return np.bincount(np.ravel_multi_index(np.asarray(filled).T, LEVELS), minlength=len(CELLS))


@jax.jit
def repeated(codes):
    fn = RepeatedItems(table(0), np.ones(COPIES, int), LEVELS, np.array([0.6, 0.3]), EARLIER)
    return fn.log_prob(codes)[0], fn.fill(jax.random.key(0), codes), fn.mixed_table[1]


@pytest.mark.parametrize("row", [(-1, -1, -1, 2), (0, 1, -1, 0), (1, -1, -1, -1), (2, 0, 1, 1)])
def test_repeated_items(row):
    probs = table(0)[1][CELLS + STARTS]
    for item, keep in [(2, 0.6), (3, 0.3)]:
        same = CELLS[:, item] == CELLS[:, EARLIER[item]]
        probs[:, item] = keep * same + (1 - keep) * probs[:, item]
    joint = probs.prod(1)
    log_prob, filled, margins = repeated(np.tile(row, (COPIES, 1)))
    assert np.exp(log_prob) == pytest.approx(joint[fits(row)].sum(), rel=1e-4)
    assert_shares(counts_of(filled), joint * fits(row) / joint[fits(row)].sum())
    assert margins[-3:] == pytest.approx(np.bincount(CELLS[:, 3], joint), rel=1e-4)


def three_waves(asked_again=False, followed_up=False, refreshed=(2, 3)):
    rows = [(1, 0, 0, 0, 0), (1, 1, 1, 1, 1), (1, 2, 1, 2, 2), (1, 0, 0, None, None)]
    rows += [(1, 0, 1, 1, None), *[(1, 1, 0, None, 2)] * asked_again]
    rows += [(2, None, 1, 2, 1 if followed_up else None)] * (2 in refreshed)
    rows += [(3, None, 0, None, 1)] * (3 in refreshed)
    frame = pd.DataFrame(rows, columns=["entry", "a1", "x", "a2", "a3"])
    return mixmi.encode(frame, design=mixmi.Refreshment({1: "a1", 2: "a2", 3: "a3"}, "entry"))


def test_pattern_items_and_their_kernel():
    data, stay = three_waves(), np.array([[0.7, 0.4], [0.2, 0.9]])
    items, leavers = leaver_items(data, "both"), table(1, LEVELS[1:])
    both = np.stack([np.hstack([table(0)[:, :3], leavers]), table(0)])
    # By response at wave 2, response at wave 3, class and cell.
    joint = np.empty((2, 2, 2, len(CELLS)))
    for w, v in itertools.product((0, 1), repeat=2):
        answers = both[[w, w, w, v], :, CELLS + STARTS].prod(1).T
        joint[w, v] = answers * np.abs(1 - np.array([w, v]) - stay).prod(1)[:, None]

    @jax.jit
    def found(keys):
        fn = PatternItems(table(0), leavers, stay, np.ones(data.num_rows, int), data, items)
        given = (
            np.log([[0.3], [0.7]]),
            jax.numpy.log(table(0)),
            fn.responses(),
            data.codes,
            bundled,
            fn.samples.stayed,
        )
        drawn = jax.vmap(lambda key: draw_patterns(key, *given)[:2])(keys)
        return fn.log_prob(data.codes), jax.vmap(fn.fill, (0, None))(keys, data.codes), *drawn

    bundled = make_inputs(data).bundled
    log_prob, filled, classes, left = jax.device_get(
        found(jax.random.split(jax.random.key(0), 9000))
    )
    for i, (row, known) in enumerate(
        zip(data.codes.tolist(), data.samples.stayed.tolist(), strict=True)
    ):
        possible = np.outer(*([k != 1, k != 0] for k in known))
        own = joint * possible[..., None, None] * fits(row)
        assert np.exp(log_prob[i]) == pytest.approx(own[:, :, 1].sum(), rel=1e-4)
        assert_shares(counts_of(filled[:, i]), own[:, :, 1].sum((0, 1)) / own[:, :, 1].sum())
        states = (own.sum(3) * [0.3, 0.7]).ravel()
        drawn = 4 * ~left[:, i, 0] + 2 * ~left[:, i, 1] + classes[:, i]
        assert_shares(np.bincount(drawn, minlength=8), states / states.sum())


@pytest.mark.parametrize(
    ("asked_again", "followed_up", "more"),
    [
        (0, 0, []),
        (1, 0, ["W1", "Y1:W1"]),
        (0, 1, ["W1", "Y2:W1"]),
        (1, 1, ["W1", "Y1:W1", "Y2:W1"]),
    ],
)
def test_each_design_gets_the_terms_that_it_identifies(asked_again, followed_up, more):
    data = three_waves(asked_again, followed_up)
    equations = additive_equations(data)
    assert equations["Y3"] == ["X", "Y1", "Y2", "Y1:Y2", *more]
    assert equations["W2"] == ["X", "Y1", "Y2", "Y3", "Y1:Y2", *more]
    for term in {"W1", "Y1:W1", "Y2:W1", "Y2:Y3"} - set(more):
        with pytest.raises(ValueError, match=f"cannot identify the term '{term}'"):
            additive_equations(data, changes={"W2": ["X", term]})


def test_special_cases_and_a_wave_without_refreshment():
    data = three_waves()
    assert additive_equations(data, "mar")["W1"] == ["X", "Y1"]
    assert additive_equations(data, "hausman_wise")["W2"] == ["X", "Y3"]
    assert additive_equations(data, changes={"W1": ["X:Y2"]})["W1"] == ["X:Y2"]
    assert additive_equations(three_waves(refreshed=(3,)))["W1"] == ["X", "Y1"]
    assert leaver_items(three_waves(refreshed=(3,)), "later") == (3,)
    with pytest.raises(ValueError, match="cannot identify the term 'Y1:Y2' in the equation of W1"):
        additive_equations(data, changes={"W1": ["Y1:Y2"]})
