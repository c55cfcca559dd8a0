"""Impossible combinations and missing filters, under a design."""

import functools
import itertools
from dataclasses import replace
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi import Longitudinal, Multilevel, Refreshment, Rules, models
from mixmi.data.designs.completions import allowed
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.new_rows import read_new_rows
from mixmi.data.survey.preparing import read_survey
from mixmi.data.survey.recurring import with_fitted_rows
from mixmi.distributions import Items, ItemSeries, RepeatedItems
from mixmi.inference.likelihoods.restriction import restricted, with_tied_constants
from tests.release.test_pasted_models import pasted
from tests.support import Z, assert_shares, extended, quick, slow

GROUPS, PANEL = Multilevel("id"), Longitudinal("id", "wave")
RULES = Rules(
    impossible=["sex == 'm' and leave == 'maternity'", "hours > 30 and leave != 'none'"],
    asked_if={"paid": "leave != 'none'"},
)
ON_LEAVE = "leave != 'none'"


def staff(size=150):
    rng, (person, wave) = np.random.default_rng(0), np.divmod(np.arange(4 * size), 4)
    female = (rng.random(size) < 0.5)[person]
    leave = rng.choice(["none", "sick", "maternity"], len(person), p=[0.5, 0.2, 0.3])
    leave = np.where(~female & (leave == "maternity"), "none", leave)
    frame = pd.DataFrame({"id": person, "wave": wave, "sex": np.where(female, "f", "m")})
    frame["leave"], frame["paid"] = leave, rng.choice(["yes", "no"], len(person))
    frame["hours"] = rng.integers(0, np.where(leave == "none", 50, 31))
    return frame.assign(paid=frame["paid"].mask(leave == "none"))


def with_gaps(frame, unknown_sex=30):
    frame = mixmi.ampute(frame, 0.25, columns=["leave", "hours", "paid"], seed=0)
    return frame.assign(sex=frame["sex"].mask(frame["id"] < unknown_sex))


def assert_obeys(d):
    assert not any(d.eval(rule).any() for rule in RULES.impossible)
    assert (d["paid"].notna() == d.eval(ON_LEAVE)).all()
    assert d.drop(columns="paid").notna().all(axis=None)


def test_in_long_form_the_rows_repeat_what_rules_need_of_their_group_and_wave():
    frame = with_gaps(staff(), 0).query("not (wave == 0 and leave == 'sick')")
    rules = Rules(impossible=[RULES.impossible[0], "wave == 0 and leave == 'sick'"])
    survey, codes = read_survey(frame, "paid", design=PANEL, rules=rules)
    data = to_arrays(replace(survey, long=True), codes)
    items = np.asarray(data.codes).T.copy()
    for level, banned in [(0, frame["sex"] == "m"), (1, frame["id"] < 0), (2, frame["wave"] == 0)]:
        items[0] = level  # maternity, none, sick
        np.testing.assert_array_equal(allowed(data.possible, items), ~banned)


def test_what_cannot_be_obeyed_is_refused():
    frame = with_gaps(staff())
    with pytest.raises(ValueError, match=r"names 'sex'.*missing for some.*bmlc or bmlm"):
        mixmi.impute(frame, models.factor_mixture, design=PANEL, rules=RULES)
    with pytest.raises(ValueError, match=r"cannot obey the rules: site 'answers'.*data\.possible"):
        mixmi.impute(frame, pasted("bmlc"), design=GROUPS, rules=RULES)
    aged = frame.assign(age=frame["id"].mask(frame["id"] < 3) + 20.5)
    aged["hours"] = aged["hours"].where(aged["id"] > 10, 0)
    with pytest.raises(ValueError, match="'age', which is continuous"):
        mixmi.encode(aged, design=GROUPS, rules=Rules(impossible="age < 25 and hours > 30"))
    torn = frame.assign(beard="no")
    torn.loc[:1, ["leave", "beard", "hours"]] = [["none", "yes", 1], ["maternity", "no", 1]]
    rules = Rules(impossible=[RULES.impossible[0], "sex == 'f' and beard == 'yes'"])
    with pytest.raises(ValueError, match=r"For the group 0, .*no value of 'sex'"):
        mixmi.encode(torn, design=GROUPS, rules=rules)


def test_one_members_follow_up_settles_the_filter_for_the_group():
    frame = staff().assign(sex=lambda d: d["sex"].mask(d["id"] == 0), births=-8.0)
    frame.loc[frame["sex"] == "f", "births"] = frame["wave"] % 2
    frame.loc[:3, "births"] = [1, np.nan, np.nan, np.nan]
    rules = Rules(asked_if={"births": "sex == 'f'"}, not_applicable=-8)
    assert read_survey(frame, design=PANEL, rules=rules)[0].known["sex"][:4].tolist() == [0] * 4
    frame.loc[1, "births"] = -8
    with pytest.raises(ValueError, match="The rows 0 answer 'births'"):
        read_survey(frame, design=PANEL, rules=rules)


def test_a_new_answer_overrules_an_imputed_constant_that_it_makes_impossible():
    fitted, codes = read_survey(with_gaps(staff()), design=GROUPS, rules=RULES)
    new = staff()[:2].assign(id=[0, 1], sex=None, leave=["maternity", "none"], hours=1, paid=None)
    men = {"sex": np.ones(120, np.int8)}
    fitted_rows = with_fitted_rows(fitted, codes, [men], *read_new_rows(fitted, new))
    assert next(fitted_rows)[1]["sex"][0] == -1


def wide(size=1200):
    """Nobody who has been married is single later. A third of the panel leaves."""
    rng = np.random.default_rng(0)
    before = rng.choice(["single", "married", "divorced"], size, p=[0.5, 0.4, 0.1])
    after = np.where(
        rng.random(size) < 0.3, np.where(before == "married", "divorced", "married"), before
    )
    age = np.where(before == "single", rng.integers(16, 60, size), rng.integers(23, 60, size))
    frame = pd.DataFrame({"entry": 1 + (np.arange(size) % 4 == 0), "age": age})
    frame["status_1"] = pd.Series(before).where(frame["entry"] == 1)
    frame["status_2"] = pd.Series(after).where((frame["entry"] == 2) | (rng.random(size) < 0.67))
    frame["years"] = pd.Series(rng.integers(0, 2, size)).where(
        frame["status_2"].fillna("single") != "single"
    )
    return mixmi.ampute(frame, 0.1, columns=["age", "status_1", "status_2"], seed=0)


REFRESHED = Refreshment({1: ["status_1"], 2: ["status_2", "years"]}, "entry")
WEDDED = Rules(
    impossible=[
        "status_1 != 'single' and status_2 == 'single'",
        "age < 23 and status_1 != 'single'",
    ],
    asked_if={"years": "status_2 != 'single'"},
)


def test_a_wide_panel_lists_just_the_possible_completions():
    frame = wide()
    survey, codes = read_survey(frame, design=REFRESHED, rules=WEDDED)
    age = next(item for item in survey.panel.items if item.column.name == "age")
    assert any(label.startswith("23") for label in age.labels)
    ways = jax.device_get(to_arrays(survey, codes).samples.completions)
    young, single = age.level_of[age.column.values.get_loc(22)], 2
    for row in range(0, len(frame), 7):
        pattern = ways.of_row[row]
        found = ways.codes[ways.cell[ways.first[pattern] : ways.first[pattern + 1]], :3]
        given = [item.levels(codes[item.column.name])[row] for item in survey.panel.items[:3]]
        sizes = 3, age.num_levels, 3
        every = itertools.product(
            *([c] if c >= 0 else range(n) for c, n in zip(given, sizes, strict=True))
        )
        asked = frame["years"].notna()[row]
        assert set(map(tuple, found.tolist())) == {
            (before, level, after)
            for before, level, after in every
            if (before == single or (after != single and level > young))
            and not (asked and after == single)
        }
    with pytest.raises(ValueError, match=r"cannot obey the rules.*tilted_blpm"):
        mixmi.impute(frame, models.dpmpm, design=REFRESHED, rules=WEDDED)


# Two items, of which the first may not be 0 while the second is 1.
POSSIBLE = (((0, 1), (((0,), (0,)), ((1, 2), (0, 1)))),)
TABLE, DRAWS = np.array([[0.8, 0.15, 0.05, 0.3, 0.7], [0.5, 0.1, 0.4, 0.5, 0.5]]), 20_000


@pytest.mark.parametrize("kind", [slow("series"), extended("weighted")])
def test_restricted_draws_agree_with_enumeration(kind):
    def law(size):
        if kind == "series":
            return ItemSeries(TABLE, np.tile([0, 1, 0], (size, 1)), (3, 2), persistence=0.7)
        table = np.c_[TABLE, TABLE[::-1, :3]]
        return RepeatedItems(table, np.zeros(size, int), (3, 2, 3), np.array([0.7]), (-1, -1, 0))

    if kind == "series":
        row, levels, weight = np.array([[0, -1], [-1, 1], [-1, -1]]), (3, 2), None
    else:
        row, levels, weight = np.array([-1, -1, -1]), (3, 2, 3), lambda x: 0.8 * x[:, 2]
    choices = zip(row.ravel(), np.resize(levels, row.size), strict=True)
    every = np.array([*itertools.product(*([c] if c >= 0 else range(n) for c, n in choices))])
    every = every.reshape(-1, *row.shape)
    chances = np.exp(
        jax.jit(lambda x: law(len(x)).log_prob(x))(every) + (weight(every) if weight else 0)
    )
    chances = np.asarray(chances, float)
    drawn = np.random.default_rng(0).choice(every, DRAWS, p=chances / chances.sum())
    data = SimpleNamespace(samples=None, possible=POSSIBLE, levels=levels, num_items=len(levels))
    observed = jnp.broadcast_to(row, drawn.shape)
    found = jax.jit(lambda key, x: restricted(key, law(DRAWS), observed, x, data, weight))(
        jax.random.key(0), drawn
    )
    chances *= ~((every[..., 0] == 0) & (every[..., 1] == 1)).reshape(len(every), -1).any(1)
    counts = (np.asarray(found)[:, None] == every).reshape(DRAWS, len(every), -1).all(2).sum(0)
    assert_shares(counts, chances / chances.sum())


def test_a_groups_tied_item_is_drawn_from_what_its_members_allow():
    kinds = np.arange(6000) % 3
    frame = pd.DataFrame({"id": np.arange(12_000) // 2, "x": np.c_[kinds, 0 * kinds].ravel()})
    frame["c"] = frame["id"].where(frame["id"] < 12) // 3 % 4
    frame.loc[frame["id"] < 12, "x"] = 0
    rules = Rules(impossible=["x == 1 and c in [0, 1]", "x == 2 and c == 3"])
    data = to_arrays(*read_survey(frame, design=Multilevel("id", constant="c"), rules=rules))
    table = np.array([[0.4, 0.3, 0.2, 0.1]])
    sites = {"c": SimpleNamespace(base=Items(table, 0, (4,)))}
    graph = SimpleNamespace(parts=[None, SimpleNamespace(answers="c")])

    def draw(key, data):
        context = SimpleNamespace(inputs=SimpleNamespace(data=data), sites=lambda _: sites)
        return with_tied_constants(graph, SimpleNamespace(rng_key=key, values={}), context)

    rows, groups = jax.device_get(jax.jit(draw)(jax.random.key(0), data))
    assert groups[:12, 0].tolist() == (np.arange(12) // 3).tolist()
    assert allowed(data.possible, rows.T).all()
    for kind, may in enumerate([[1, 1, 1, 1], [0, 0, 1, 1], [1, 1, 1, 0]]):
        counts = np.bincount(groups[12:, 0][kinds[12:] == kind], minlength=4)
        assert_shares(counts, table[0] * may / (table[0] @ may))


@pytest.mark.parametrize(
    ("name", "design"),
    [extended("bmlc", GROUPS), extended("hdpmpm", GROUPS), extended("bmlm", PANEL)],
)
def test_groups_and_panels_obey_and_keep_their_shares(name, design, tmp_path):
    complete, model = staff(), functools.partial(getattr(models, name), num_classes=(4, 4))
    frame = with_gaps(complete)
    imp = quick(frame, model, design=design, rules=RULES, m=8, num_warmup=300, num_samples=100)
    imp.save(tmp_path / "run.mixmi")
    new = frame[:200].assign(id=lambda d: d["id"] + 1000 * (d["id"] % 2))
    for d in [*imp, *mixmi.load(tmp_path / "run.mixmi").impute(new, seed=0)]:
        assert_obeys(d)
        assert d.groupby("id")["sex"].nunique().eq(1).all()
    for condition in ("leave == 'maternity'", "leave == 'sick'", "hours > 30"):
        shares, truth = [d.eval(condition).mean() for d in imp], complete.eval(condition).mean()
        assert abs(np.mean(shares) - truth) < Z * np.sqrt(0.25 * truth * (1 - truth) / 600)


@pytest.mark.extended
@pytest.mark.parametrize("name", ["additive_nonignorable", "tilted_blpm", "selection_dpmpm"])
def test_a_wide_panel_obeys(name):
    frame, model = wide(), getattr(models, name)
    model = model if name.startswith("additive") else functools.partial(model, num_classes=4)
    imp = quick(frame, model, design=REFRESHED, rules=WEDDED, num_warmup=30)
    for d in [*imp, *(imp.impute(frame[:50], seed=0) if name == "tilted_blpm" else ())]:
        assert not any(d.eval(rule).any() for rule in WEDDED.impossible)
        assert (d["years"].notna() == (d["status_2"] != "single")).all()
