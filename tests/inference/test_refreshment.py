"""The attrition models against calibration, and against NUTS on plainly written likelihoods."""

import functools
import itertools
from dataclasses import replace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.special import expit, ndtr, softmax

import mixmi
from mixmi import models
from mixmi.data.designs.completions import list_completions
from mixmi.encoded import Encoded, Samples
from mixmi.inference.runtime.chains import Chains, chain_seeds
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import make_plan
from tests.inference.calibration import calibration_ranks, on_files, stick_breaking, uniformity
from tests.support import assert_same_distribution, assert_shares, edited, extended, plain_nuts

# The items are Y1, X and Y2, and Y2 repeats the question of Y1.
LEVELS, PANEL, ROWS, K = (2, 3, 2), 24, 36, 3
SHARES = 1 / np.repeat(LEVELS, LEVELS)
FREE_OF_LABELS = {"coefs", "slopes", "persistence", "likeness", "retention", "shift", "shifts"}
EVERY_ROW = np.array(list(itertools.product(*(range(-1, d) for d in (*LEVELS, 2)))), np.int8)


def encoded(rng, complete, stayed, hide=True):
    """Hide what the design hides, and a fifth of the rest. All files get the same shapes."""
    fresh, hidden = np.arange(ROWS) >= PANEL, rng.random(complete.shape) < 0.2 * hide
    hidden[fresh, 0] = True
    hidden[~fresh & ~stayed, 2] = hide
    rows = np.c_[np.where(hidden, -1, complete), np.where(fresh, -1, stayed)].astype(np.int8)
    ways = list_completions(np.r_[rows, EVERY_ROW], (*LEVELS, 2), np.empty((ROWS + 108, 0)), {})
    samples = Samples(
        rows[:, 3:],
        np.arange(PANEL),
        waves=(1, 0, 2),
        earlier=(-1, -1, 0),
        refreshed=(False, False, True),
        complete=(False,) * 3,
        most_leaver_answers=2 * ROWS,
        completions=replace(ways, counts=ways.counts - 1, of_row=ways.of_row[:ROWS]),
    )
    none = np.empty((2, ROWS, 0)), np.empty((ROWS, 0))
    return jax.device_put(Encoded(rows[:, :3], SHARES, LEVELS, *none, samples=samples))


def draw(rng, probs):
    return rng.multinomial(1, probs).argmax(1)


def covariate(rng, coefs):
    odds = np.exp(np.r_[0, coefs[:2]])
    x = draw(rng, np.tile(odds / odds.sum(), (ROWS, 1)))
    return x, [np.ones(ROWS), x == 1, x == 2]


def logistic(rng, coefs, predictors):
    return rng.random(ROWS) < expit(coefs @ np.array(predictors))


def additive(rng):
    coefs = rng.normal(size=14)
    x, terms = covariate(rng, coefs)
    y1 = logistic(rng, coefs[2:5], terms)
    y2 = logistic(rng, coefs[5:9], [*terms, y1])
    return {"coefs": coefs}, np.c_[y1, x, y2], logistic(rng, coefs[9:], [*terms, y1, y2])


def pattern_mixture(rng):
    coefs = rng.normal(size=14)
    x, terms = covariate(rng, coefs)
    stayed = logistic(rng, coefs[2:5], terms)
    y1 = logistic(rng, coefs[5:9], [*terms, stayed])
    y2 = logistic(rng, coefs[9:], [*terms, y1, stayed])
    return {"coefs": coefs}, np.c_[y1, x, y2], stayed


def selection(rng, link=expit, even=True):
    values = {"concentration": rng.gamma(0.25, 4.0), "persistence": rng.random(1)}
    sticks = stick_breaking(rng, values["concentration"], K)
    values["weights"] = rng.dirichlet(np.full(K, 10)) if even else sticks
    tables, z = (
        [rng.dirichlet(np.ones(d), K) for d in LEVELS],
        rng.choice(K, ROWS, p=values["weights"]),
    )
    y1, x, y2 = (draw(rng, table[z]) for table in tables)
    y2 = np.where(rng.random(ROWS) < values["persistence"], y1, y2)
    values |= {"intercepts": rng.normal(size=1), "slopes": rng.normal(0, 1.5, 4), "z": z}
    centred = np.c_[x == 1, x == 2, y1, y2] - SHARES[[3, 4, 1, 6]]
    stayed = rng.random(ROWS) < link(values["intercepts"] + centred @ values["slopes"])
    return values | {"item_probs": np.hstack(tables)}, np.c_[y1, x, y2], stayed


def latent_patterns(rng, values, z, stayed, centred):
    tables, likeness = [rng.dirichlet(np.ones(d), K) for d in LEVELS], rng.gamma(1, 50, 2)
    own = [
        np.array([rng.dirichlet(precision * row if centred else row**0) for row in table])
        for precision, table in zip(likeness, tables[1:], strict=True)
    ]
    both = zip(tables, [tables[0], *own], strict=True)
    complete = np.stack([draw(rng, np.where(stayed[:, None], a[z], b[z])) for a, b in both], 1)
    values |= {"item_probs": np.hstack(tables), "leaver_probs": np.hstack(own), "z": z}
    return values | ({"likeness": likeness} if centred else {}), complete, stayed


def joint_patterns(rng, centred=True):
    values = {"concentration": rng.gamma(0.25, 4.0), "stay": rng.random((K, 1))}
    values["weights"] = stick_breaking(rng, values["concentration"], K)
    z = rng.choice(K, ROWS, p=values["weights"])
    return latent_patterns(rng, values, z, rng.random(ROWS) < values["stay"][z, 0], centred)


def dependent_patterns(rng):
    values = {"retention": rng.random(), "sticks": rng.normal(size=K - 1), "shift": rng.normal()}
    stayed = rng.random(ROWS) < values["retention"]
    stops = rng.random((ROWS, K - 1)) < ndtr(values["sticks"] + values["shift"] * stayed[:, None])
    return latent_patterns(rng, values, np.c_[stops, np.ones(ROWS)].argmax(1), stayed, True)


def tilted_patterns(rng):
    values = {"weights": rng.dirichlet(np.full(K, 10)), "stay": rng.random((K, 1))}
    values |= {"persistence": rng.random(1), "shifts": 0.5 * rng.standard_cauchy(5)}
    z = rng.choice(K, ROWS, p=values["weights"])
    stayed, tables = (
        rng.random(ROWS) < values["stay"][z, 0],
        [rng.dirichlet(np.ones(d), K) for d in LEVELS],
    )
    shifts = zip(tables, np.split(np.r_[0, 0, values["shifts"]], [2, 5]), strict=True)
    anew = rng.random((3, ROWS)) < values["stay"][z, 0]  # For each answer of the refreshment.
    left = ~np.where(np.arange(ROWS) < PANEL, stayed, anew)
    both = zip(shifts, left, strict=True)
    y1, x, y2 = (draw(rng, softmax(np.log(t[z]) + np.outer(own, s), 1)) for (t, s), own in both)
    y2 = np.where(rng.random(ROWS) < values["persistence"], y1, y2)
    return values | {"item_probs": np.hstack(tables), "z": z}, np.c_[y1, x, y2], stayed


def quantities(values, completed, _inputs):
    codes = np.asarray(completed[0])
    found = [codes[:PANEL, 2].sum(), (codes[:, 0] == codes[:, 2]).sum(), (codes[:, 1] == 0).sum()]
    for name in (
        "coefs",
        "slopes",
        "intercepts",
        "persistence",
        "likeness",
        "retention",
        "shift",
        "shifts",
    ):
        found += np.ravel(values.get(name, [])).tolist()
    for name, column in [("item_probs", 6), ("leaver_probs", 4), ("stay", 0)]:
        found += [values[name][values["z"], column].mean()] if name in values else []
    return np.array(found + ([len(set(values["z"].tolist()))] if "z" in values else []))


SMALL = {"num_classes": K, "item_prior": 1.0}
SELECTION = functools.partial(
    models.selection_dpmpm, **SMALL, prior="normal", scale=1.5, even_classes=True
)
CASES = {
    "additive": (functools.partial(models.additive_nonignorable, scale=1.0), additive),
    "pattern mixture": (
        functools.partial(models.additive_pattern_mixture, scale=1.0),
        pattern_mixture,
    ),
    "selection": (SELECTION, selection),
    "probit": (
        functools.partial(SELECTION, link="probit"),
        functools.partial(selection, link=ndtr),
    ),
    "sticks": (
        functools.partial(SELECTION, even_classes=False),
        functools.partial(selection, even=False),
    ),
    "tilted": (functools.partial(models.tilted_blpm, **SMALL, scale=0.5), tilted_patterns),
    "blpm": (functools.partial(models.blpm, **SMALL), joint_patterns),
    "the paper's blpm": (
        functools.partial(models.blpm, **SMALL, centred=False),
        functools.partial(joint_patterns, centred=False),
    ),
    "dependent": (
        functools.partial(models.dependent_blpm, **SMALL, depends="both"),
        dependent_patterns,
    ),
}


def ranks_of(model, simulator, files, thinning):
    def simulate(rng):
        values, complete, stayed = simulator(rng)
        return make_inputs(encoded(rng, complete, stayed)), values, (complete,)

    return calibration_ranks(model, simulate, quantities, files, thinning)


@pytest.mark.parametrize("name", [n if n in ("additive", "blpm") else extended(n) for n in CASES])
@on_files(250)
def test_ranks_are_uniform(name, files):
    # A stick-breaking concentration takes about a hundred sweeps to forget its value.
    thinning = {
        "additive": 4,
        "pattern mixture": 4,
        "selection": 20,
        "probit": 20,
        "dependent": 30,
        "tilted": 20,
    }
    assert uniformity(ranks_of(*CASES[name], files, thinning.get(name, 100))) > 0.001


@pytest.mark.slow
def test_given_the_parameters_the_selection_step_draws_each_row_from_its_posterior():
    rng = np.random.default_rng(1)
    values, complete, stayed = selection(rng)
    values |= {"slopes": np.array([1.0, -1.0, -1.5, 2.5]), "persistence": np.array([0.4])}
    inputs = make_inputs(data := encoded(rng, complete, stayed))
    chain = Chain(make_plan(SELECTION, data, 0), per_draw=1500)

    @jax.jit
    def completed(given):
        state = chain.start(np.uint32(0), inputs)[0]
        return chain.impute(state._replace(values=state.values | given), inputs).codes

    given = {n: values[n] for n in ("weights", "item_probs", "persistence", "intercepts", "slopes")}
    drawn, cells = np.asarray(completed(given))[5:], np.array(list(np.ndindex(LEVELS)))
    (y1, x, y2), table = cells.T, values["item_probs"]
    later = 0.4 * (y1 == y2) + 0.6 * table[:, 5 + y2]
    joint = values["weights"] @ (table[:, y1] * table[:, 2 + x] * later)
    centred = np.c_[x == 1, x == 2, y1, y2] - SHARES[[3, 4, 1, 6]]
    stays = expit(values["intercepts"] + centred @ values["slopes"])
    for i, row in enumerate(np.asarray(data.codes)):
        own = joint * ((cells == row) | (row < 0)).all(1)
        own *= 1 if i >= PANEL else stays if stayed[i] else 1 - stays
        counts = np.bincount(np.ravel_multi_index(drawn[:, i].T, LEVELS), minlength=len(cells))
        assert_shares(counts, own / own.sum())


def driver_draws(model, data, sites):
    chain = Chain(make_plan(model, data, 300), tuple(sites))
    chains = Chains(chain, make_inputs(data), chain_seeds(0, 0, 2))
    chains.run(300, lambda _: None)
    return chains.run(4000, lambda _: None, thinning=2)["posterior"]


@pytest.mark.extended
@pytest.mark.parametrize("name", [*CASES, "lasso", "cauchy"])
def test_plain_nuts_agrees(name):
    model, simulator = CASES.get(name) or (functools.partial(SELECTION, prior=name), selection)
    if name == "sticks" or "blpm" in name:
        # Plain NUTS does not reach the tiny concentrations that the papers' prior favours.
        tame = edited(model.func, ("dist.Gamma(0.25, 0.25)", "dist.Gamma(6.0, 3.0)"))
        model = functools.partial(tame, **model.keywords)
    rng = np.random.default_rng(3)
    hide = getattr(simulator, "func", simulator) is not selection  # It cannot enumerate predictors.
    data = encoded(rng, *simulator(rng)[1:], hide)
    theirs = plain_nuts(model, data, 500, 2500, target_accept_prob=0.9)
    ours = driver_draws(model, data, theirs)
    for site in set(theirs) & FREE_OF_LABELS:
        scale = 50 if site == "likeness" else 3  # A Cauchy prior has no moments to compare.
        assert_same_distribution(np.tanh(ours[site] / scale), np.tanh(theirs[site] / scale))
    for site in {"item_probs", "leaver_probs", "stay"} & set(theirs) if "weights" in theirs else ():
        mixed = [np.einsum("cdk,cdkl->cdl", x["weights"], x[site]) for x in (ours, theirs)]
        assert_same_distribution(*mixed)


@pytest.mark.extended
def test_the_collapsed_chain_agrees_with_bernoulli_sites_under_enumeration():
    rng = np.random.default_rng(0)
    x, y1 = rng.normal(size=150).round(1), rng.random(150) < 0.5
    y2 = rng.random(150) < expit(x + y1 - 0.5)
    stayed, fresh = rng.random(150) < expit(1.5 * y2 - y1 + 0.5), np.arange(150) >= 100
    z = (x - x.mean()) / x.std()

    def by_hand(_):
        b = numpyro.sample("coefs", dist.Normal(0, 2.5).expand([9]).to_event(1))
        kinds = {"stayers": ~fresh & stayed, "leavers": ~fresh & ~stayed, "fresh": fresh}
        for kind, rows in kinds.items():
            with numpyro.plate(kind, rows.sum()):
                seen = [None if kind == hidden else v[rows] for hidden, v in unseen]
                first = dist.Bernoulli(logits=b[0] + b[1] * z[rows])
                first = numpyro.sample(f"y1 of {kind}", first, obs=seen[0])
                second = dist.Bernoulli(logits=b[2] + b[3] * z[rows] + b[4] * first)
                second = numpyro.sample(f"y2 of {kind}", second, obs=seen[1])
                logits = b[5] + b[6] * z[rows] + b[7] * first + b[8] * second
                numpyro.sample(f"w of {kind}", dist.Bernoulli(logits=logits), obs=seen[2])

    unseen = [("fresh", 1 * y1), ("leavers", 1 * y2), ("fresh", 1 * stayed)]
    frame = pd.DataFrame({"entry": 1 + fresh, "x": x, "y1": np.where(fresh, np.nan, y1)})
    frame["y2"] = np.where(fresh | stayed, y2, np.nan)
    design, model = mixmi.Refreshment({1: "y1", 2: "y2"}, "entry"), models.additive_nonignorable
    imp = mixmi.impute(frame, model, design=design, m=2, seed=0, num_samples=600, progress=False)
    ours = imp.to_arviz()["posterior"]["coefficients"]
    assert ours["term"].to_numpy()[[1, 8]].tolist() == ["y1=1 ~ z(x)", "stayed_2 ~ y2=1"]
    assert_same_distribution(ours, plain_nuts(by_hand, None, 300, 1500)["coefs"])
