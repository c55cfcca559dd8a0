"""The grouped and longitudinal models, by calibration and beside plain NUTS."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.contrib.funsor import config_enumerate
from numpyro.infer.util import initialize_model

import mixmi
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.preparing import read_survey
from mixmi.encoded import Encoded
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import make_plan
from mixmi.models import bmlc, bmlm, hdpmpm
from tests.inference.calibration import calibration_ranks, on_files, stick_breaking, uniformity
from tests.support import assert_same_distribution, draws_of, edited, extended, plain_nuts, quick

LEVELS, GROUP_LEVELS = (2, 3), (3,)
GROUP = np.random.default_rng(0).permutation(np.repeat(np.arange(5), [1, 2, 3, 5, 8]))
PEOPLE, WAVES = 6, 4


def pick(rng, probs):
    return rng.multinomial(1, probs).argmax(-1)


def tables(rng, levels, size, prior=0.7):
    return [rng.dirichlet(np.full(d, prior), size) for d in levels]


def hidden(rng, x, y, levels):
    """Delete 30% of the cells, round the amounts, and give them a spike that holds the low end."""
    bounds = np.stack([np.floor(2 * y), np.floor(2 * y) + 1]) / 2
    bounds[:, y < -1] = [[-np.inf], [-1.0]]
    bounds[:, rng.random(y.shape) < 0.3] = [[-np.inf], [np.inf]]
    codes = np.where(rng.random(x.shape) < 0.3, -1, x).astype(np.int8)
    return (
        codes,
        1 / np.repeat(levels, levels),
        levels,
        bounds,
        np.zeros((y[..., 0].size, y.shape[-1])),
    )


def emit(rng, classes, size, levels, prefix=""):
    """Draw items and amounts given the classes. Return parameters, truth and what is seen."""
    probs, q = tables(rng, levels, size), 1 if prefix else 2
    centres, precisions = rng.normal(size=(size, q)), rng.gamma(1.0, 10.0, (size, q))
    x = np.stack([pick(rng, table[classes]) for table in probs], -1)
    y = rng.normal(centres[classes], precisions[classes] ** -0.5)
    values = {f"{prefix or 'item_'}probs": np.hstack(probs), f"{prefix}centres": centres}
    if not prefix:
        values["loadings"] = rng.normal(0, 0.5, (1, 2))
        values["factors"] = rng.normal(size=(*classes.shape, 1))
        y += values["factors"] @ values["loadings"]
    return values | {f"{prefix}precisions": precisions}, (x, y), hidden(rng, x, y, levels)


def grouped(rng, values, weights, offset=0, size=3):
    z = offset + pick(rng, weights)
    own, truth, seen = emit(rng, z, size, LEVELS)
    upper, group_truth, group_seen = emit(rng, values["w"], 2, GROUP_LEVELS, "group_")
    data = Encoded(*seen, groups=Encoded(*group_seen), membership=GROUP)
    return make_inputs(data), values | own | upper | {"z": z}, (*truth, group_truth)


def simulate_bmlc(shared, rng):
    group_weights, weights = rng.dirichlet([2.0, 2.0]), rng.dirichlet(np.ones(3), 2)
    centre = {"overall_weights": weights[0], "likeness": rng.gamma(2.0, 2.0)} if shared else {}
    if shared:
        weights = rng.dirichlet(centre["likeness"] * weights[0] + 1e-12, 2)
    w = rng.choice(2, 5, p=group_weights)
    values = {"group_weights": group_weights, "weights": weights, "w": w} | centre
    return grouped(rng, values, weights[w[GROUP]], *(() if shared else (3 * w[GROUP], 6)))


def simulate_hdpmpm(rng):
    concentration, likeness = rng.gamma(2.0, 1.0), rng.gamma(2.0, 2.0)
    overall = stick_breaking(rng, concentration, 3)
    weights = rng.dirichlet(likeness * overall + 1e-12, 5)
    values = {"concentration": concentration, "likeness": likeness, "overall_weights": overall}
    values |= {"weights": weights, "w": rng.choice(2, 5, p=rng.dirichlet([1.0, 1.0]))}
    return grouped(rng, values, weights[GROUP])


def simulate_bmlm(extended, rng):
    w = rng.choice(2, PEOPLE, p=rng.dirichlet([2.0, 2.0]))
    initial = rng.dirichlet([1.0, 1.0], 2)
    transitions = np.stack([rng.dirichlet(row, 2) for row in ([2.0, 1.0], [1.0, 2.0])], 1)
    path = [pick(rng, initial[w])]
    for _ in range(1, WAVES):
        path.append(pick(rng, transitions[w, path[-1]]))
    states = 2 * w[:, None] + np.stack(path, 1)
    values, (x, y), _ = emit(rng, states, 4, LEVELS)
    if extended:
        more = {"persistence": rng.beta(1.0, 1.0, (4, 2)), "shocks": rng.beta(1.0, 3.0, (WAVES, 2))}
        more |= {"slopes": rng.random((4, 2)), "change_precisions": rng.gamma(1.0, 10.0, (4, 2))}
        more["wave_effects"] = rng.normal(0, 0.5, (WAVES, 2))
        common = [rng.dirichlet(np.full(d, 2 / d), WAVES) for d in LEVELS]
        y[:, 0] += more["wave_effects"][0]
        for t, now in enumerate(states.T):
            if t:
                x[:, t] = np.where(
                    rng.random((PEOPLE, 2)) < more["persistence"][now], x[:, t - 1], x[:, t]
                )
                slope, noise = more["slopes"][now], more["change_precisions"][now] ** -0.5
                mean = (1 - slope) * values["centres"][now] + slope * y[:, t - 1]
                mean += values["factors"][:, t] @ values["loadings"]
                y[:, t] = rng.normal(mean + more["wave_effects"][t], noise)
            drawn = np.stack([rng.choice(len(p[t]), PEOPLE, p=p[t]) for p in common], 1)
            x[:, t] = np.where(rng.random((PEOPLE, 2)) < more["shocks"][t], drawn, x[:, t])
        values |= more | {"wave_probs": np.hstack(common)}
    upper, person_truth, person_seen = emit(rng, w, 2, GROUP_LEVELS, "person_")
    data = Encoded(*hidden(rng, x, y, LEVELS), groups=Encoded(*person_seen))
    values |= upper | {"w": w, "states": states, "initial": initial, "transitions": transitions}
    return make_inputs(data), values, (x, y, person_truth)


def quantities(values, completed, _inputs):
    """Parameters as a few rows see them, and statistics of the completed data."""
    x, y, (upper_x, upper_y, *_), *_ = completed
    w, z = values["w"], values.get("z", values.get("states"))
    found = [len(set(w.tolist())), len(set(z.ravel().tolist())), np.sum(z[..., 1:] == z[..., :-1])]
    found += [x.sum(), np.sum(x[..., 1:, 1] == x[..., :-1, 1]), upper_x.sum(), upper_y.sum()]
    found += [
        y.sum(),
        np.sum(np.diff(y[..., 0]) ** 2),
        values["item_probs"][z, 2 + x[..., 1]].sum(),
    ]
    shifts = values["factors"] @ values["loadings"]
    found += [values["loadings"].prod(), np.sum(shifts**2), np.sum(y.prod(-1)), np.sum(shifts * y)]
    for name, value in sorted(values.items()):
        if name in ("centres", "precisions", "persistence", "slopes", "change_precisions"):
            found.append(value[z.ravel()[1], 0])
        elif name.startswith(("group_", "person_")) and not name.endswith(("scores", "weights")):
            found.append(value[w[0], 0])
        elif name == "overall_weights":
            found.append(value[z[1]])
        elif name in ("concentration", "likeness", "shocks") or "wave" in name:
            found.append(np.ravel(value)[-1])
    if "states" in values:
        found += [values["initial"].ravel()[z[0, 0]], values["transitions"][w[0]].trace()]
    else:
        own = GROUP if "concentration" in values else w[GROUP]
        found.append(values["weights"][own, z % 3].sum())
    return np.array(found, float)


# Vaguer priors than these have funnels that plain NUTS cannot enter.
TAME_HDP = edited(
    hdpmpm, ("Gamma(0.25, 0.25)", "Gamma(2.0, 1.0)"), ("Gamma(1.0, 0.05)", "Gamma(2.0, 0.5)")
)
TAME_BMLM = edited(
    bmlm,
    ("Beta(0.5 * ones, 0.5)", "Beta(ones, 1.0)"),
    ("Beta(0.5 * ones, 20.0)", "Beta(ones, 3.0)"),
    ("Gamma(zeros + 1, 0.01)", "Gamma(zeros + 1, 0.1)"),
)
TAME_BMLC = edited(bmlc, ("Gamma(1.0, 0.05)", "Gamma(2.0, 0.5)"))
BMLC = functools.partial(TAME_BMLC, num_classes=(2, 3), weight_prior=(2.0, 1.0), item_prior=0.7)
HDPMPM = functools.partial(TAME_HDP, num_classes=(2, 3), item_prior=0.7)
BMLM = functools.partial(TAME_BMLM, num_classes=2, weight_prior=(2.0, 1.0), item_prior=0.7)
SIMULATED = {
    "bmlc": (functools.partial(BMLC, shared=True), functools.partial(simulate_bmlc, True)),
    "the paper's bmlc": (
        functools.partial(BMLC, shared=False),
        functools.partial(simulate_bmlc, False),
    ),
    "hdpmpm": (HDPMPM, simulate_hdpmpm),
    "bmlm": (BMLM, functools.partial(simulate_bmlm, True)),
    "the paper's bmlm": (
        functools.partial(BMLM, persistent=False, by_wave=False),
        functools.partial(simulate_bmlm, False),
    ),
}


@pytest.mark.parametrize("case", [extended(c) if "paper" in c else c for c in SIMULATED])
@on_files(500)
def test_ranks_are_uniform(case, files):
    assert uniformity(calibration_ranks(*SIMULATED[case], quantities, files, 80)) > 0.001


def small_frame():
    """Groups of 1 to 3 rows, which are also people with missed waves."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(27) // 3, "wave": np.arange(27) % 3})
    kind = (frame["id"] % 2).to_numpy()
    frame["a"] = np.where(rng.random(27) < 0.8, kind, 1 - kind)
    frame["b"] = np.where(rng.random(27) < 0.6, 2 * kind, 1)
    frame["own"] = np.where(frame["id"] == 3, np.nan, kind)
    return mixmi.ampute(frame.drop([1, 2, 5, 9, 13]), 0.2, columns=["a", "b"], seed=0)


def label_free(draws):
    """Sums over the classes, of what each kind of site says."""
    table = np.asarray(draws["item_probs"])
    own = np.asarray(draws.get("person_probs", draws.get("group_probs")))[..., 0]
    found = [table[..., 0] * table[..., 2], own]
    if "transitions" in draws:
        stays = np.trace(draws["transitions"], axis1=-2, axis2=-1)
        found += [
            draws["weights"] * own * stays,
            draws["persistence"][..., 0],
            draws["shocks"][..., 1],
        ]
        found.append(np.sum(draws["initial"] * table[..., 0].reshape(*own.shape, 2), -1) * own)
    else:
        shares = np.einsum("...gk,...k->...g", draws["weights"], table[..., 0])
        found += [np.log(draws["likeness"])[..., None], shares**2]
        found.append(shares[..., :2] if "concentration" in draws else own * shares)
    return np.stack([np.sum(x, -1) for x in found], -1)


@pytest.mark.extended
@pytest.mark.parametrize("case", ["bmlc", "hdpmpm", "bmlm", "bmlc under rules"])
def test_plain_nuts_agrees_on_unequal_groups(case):
    case, _, ruled = case.partition(" ")
    model, frame = functools.partial(SIMULATED[case][0], item_prior=1.0), small_frame()
    panel = case == "bmlm"
    design = mixmi.Longitudinal("id", "wave") if panel else mixmi.Multilevel("id")
    frame = frame if panel else frame.drop(columns="wave")
    rules = mixmi.Rules(impossible="a == 1 and b == 0") if ruled else None
    frame = frame.drop(frame.query(rules.impossible).index) if ruled else frame
    data = mixmi.encode(frame, design=design, rules=rules)
    theirs = plain_nuts(model, data, 400, 2500, target_accept_prob=0.9, max_tree_depth=6)
    kept = [name for name, value in theirs.items() if value.size]
    lengths = {"num_warmup": 300, "num_samples": 6000}
    imp = quick(frame, model, design=design, rules=rules, keep_sites=kept, **lengths)
    assert_same_distribution(label_free(draws_of(imp)), label_free(theirs))


@pytest.mark.slow
@pytest.mark.parametrize("model", [bmlc, hdpmpm, bmlm])
@pytest.mark.parametrize("columns", [["y"], ["a", "y", "v", "own", "size"]])
def test_both_routes_take_any_mix_of_columns(model, columns):
    frame = small_frame().assign(y=np.linspace(0, 1, 22), v=np.arange(22) ** 0.5)
    frame["size"], panel = frame["id"] ** 0.5, model is bmlm
    arguments = {
        "df": frame[["id", *["wave"] * panel, *columns]],
        "design": mixmi.Longitudinal("id", "wave") if panel else mixmi.Multilevel("id"),
        "continuous": set(columns) - {"a", "own"},
    }
    model, inputs = (
        functools.partial(model, num_classes=2),
        make_inputs(to_arrays(*read_survey(**arguments))),
    )
    chain, data = Chain(make_plan(model, inputs.data, 0)), mixmi.encode(**arguments)

    def both(seed):
        state, _ = chain.advance(chain.start(seed, inputs)[0], inputs, 1)
        plain = initialize_model(jax.random.key(seed), config_enumerate(model), model_args=(data,))
        return chain.impute(state, inputs), plain.param_info

    completed, plain = jax.eval_shape(both, np.uint32(0))
    assert completed.scores.shape == inputs.data.bounds.shape[1:]
    assert plain.z["scores"].shape == data.bounds.shape[1:]


def plan_of(model):
    design = (
        mixmi.Longitudinal("id", "wave") if model.__name__ == "bmlm" else mixmi.Multilevel("id")
    )
    frame = small_frame().assign(y=np.linspace(0, 1, 22))
    return make_plan(model, to_arrays(*read_survey(frame, design=design)), 10)


@pytest.mark.parametrize(
    ("model", "edit", "by_nuts"),
    [
        (hdpmpm, ("Gamma(1.0, 0.05)", "Gamma(3.0, 1.0)"), set()),
        (hdpmpm, ("Gamma(1.0, 0.05)", "LogNormal()"), {"likeness"}),
        (
            hdpmpm,
            ("(overall, likeness)", "(overall[::-1], likeness)"),
            {"likeness", "overall_weights", "concentration"},
        ),
        (bmlc, ("Normals(centres,", "Normals(2 * centres,"), {"centres"}),
        (bmlm, ("Beta(0.5 * ones, 0.5)", "Kumaraswamy(ones, 1.0)"), {"persistence"}),
        (bmlm, ("Uniform(zeros, 1.0)", "Normal(zeros, 1.0)"), {"slopes"}),
        (bmlm, ("initial, transitions, w", "initial, transitions.mT, w"), {"transitions"}),
    ],
)
def test_an_edited_prior_goes_to_nuts_and_the_rest_stays_exact(model, edit, by_nuts):
    methods = plan_of(edited(model, edit)).methods
    assert {name for name, method in methods.items() if method == "NUTS"} == by_nuts


@pytest.mark.parametrize(
    ("model", "edit", "named"),
    [
        (bmlc, ("members(w, data)", "members(w[::-1], data)"), "'w'"),
        (bmlc, ("Items(item_probs, z,", "Items(item_probs, group_class,"), "'w'"),
        (bmlc, ('plate("groups"', 'plate("schools"'), "'schools'"),
        (bmlc, ("Choice(weights, group_class,", "Choice(weights, w[data.membership],"), "'w'"),
        (
            bmlm,
            ("ItemSeries(item_probs, states,", "ItemSeries(item_probs, states[:, ::-1],"),
            "'states'",
        ),
        (bmlm, ("transitions, w, data", "transitions, w // 2, data"), "'states'"),
    ],
)
def test_what_cannot_be_sampled_is_refused_by_name(model, edit, named):
    with pytest.raises(ValueError, match=named):
        plan_of(edited(model, edit))


@pytest.mark.extended
def test_ranks_stay_uniform_when_nuts_takes_the_likeness():
    """The same gamma prior, hidden from the trace behind a mask."""
    masked = ("Gamma(1.0, 0.05)", "Gamma(2.0, 0.5).mask(jnp.ones((), bool))")
    model = edited(hdpmpm, ("Gamma(0.25, 0.25)", "Gamma(2.0, 1.0)"), masked)
    assert plan_of(model).methods["likeness"] == "NUTS"
    model = functools.partial(model, **HDPMPM.keywords)
    assert uniformity(calibration_ranks(model, simulate_hdpmpm, quantities, 500, 80)) > 0.001
