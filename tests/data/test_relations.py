"""Totals, bounds and ranges as they are read. No sampler runs here."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from scipy.special import ndtri

import mixmi
from mixmi import Multilevel, Rules
from mixmi.data.columns.scores import codes_of
from tests.relations_support import (
    assert_obeyed,
    battery,
    filled,
    linear_rules,
    read,
    spending,
    texts_of,
    with_gaps,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def tied(survey):
    holding = survey.holding
    return {s.name: int(own.sum()) for s, own in zip(holding.supports, holding.tied, strict=True)}


@pytest.mark.parametrize("dtype", [float, "Int64", "float32", "int64[pyarrow]", object, "category"])
def test_a_total_of_many_items_stays_and_they_add_up_to_it(rng, dtype):
    items = battery(rng, items=15)
    df = with_gaps(items.assign(total=items.sum(axis=1)), 0.15).astype(dtype)
    survey, d = filled(df, rules=Rules(derived={"total": " + ".join(items)}))
    assert (d[list(items)].astype(float).sum(axis=1, skipna=False) == d.total.astype(float)).all()
    # A row's last missing item is settled, and needs no sampler.
    several = df.total.notna() & (df[list(items)].isna().sum(axis=1) > 1)
    assert survey.holding.rows.tolist() == np.flatnonzero(several).tolist()


@pytest.mark.parametrize(("scale", "digits"), [(1, 2), (1e6, 2), (1e-3, 15), (1, 0)])
def test_amounts_add_up_at_any_scale_and_keep_their_digits(rng, scale, digits):
    parts = (spending(rng) * scale * rng.uniform(1, 1.1, (300, 3))).round(digits)
    df = with_gaps(parts.assign(total=parts.sum(axis=1).round(digits)), 0.35)
    d = filled(df, rules=Rules(impossible="rent + car + fun != total"))[1]
    np.testing.assert_allclose(d[list(parts)].sum(axis=1), d.total, rtol=1e-12)
    np.testing.assert_allclose(d, d.round(digits), rtol=1e-13, atol=1e-15)
    assert (d >= 0).all(axis=None)


def test_subtotals_and_the_margins_of_a_table_hold_together(rng):
    cells = pd.DataFrame(rng.poisson(40, (200, 4)), columns=list("abcd"), dtype=float)
    sums = {"top": "a + b", "bottom": "c + d", "left": "a + c", "all": "top + bottom"}
    for name, formula in sums.items():
        cells[name] = cells.eval(formula)
    d = filled(with_gaps(cells, 0.5), rules=Rules(derived=sums))[1]
    assert all((d.eval(formula) == d[name]).all() for name, formula in sums.items())


def test_a_rounded_mean_bounds_its_items(rng):
    items = battery(rng, items=3)
    df = with_gaps(items, 0.4).assign(mean=items.mean(axis=1).round(2))
    d = filled(df, rules=Rules(derived={"mean": "(q1 + q2 + q3) / 3"}))[1]
    assert (d[list(items)].sum(axis=1) == items.sum(axis=1)).all()


def test_shares_keep_their_sign_though_no_rule_says_so(rng):
    df = with_gaps(
        pd.DataFrame(rng.dirichlet([2, 1, 1], 200), columns=["food", "rent", "rest"]), 0.5
    )
    survey, d = filled(df, rules=Rules(impossible="food + rent + rest != 1"))
    assert [c.kind for c in survey.columns].count("derived") == 1
    np.testing.assert_allclose(d.sum(axis=1), 1, rtol=1e-12)
    assert (d >= 0).all(axis=None)


def test_a_column_that_a_formula_names_stays_in_the_model(rng):
    items = battery(rng)
    df, rules = (
        with_gaps(items.assign(total=items.sum(axis=1))),
        Rules(impossible="total != q1 + q2 + q3 + q4"),
    )
    assert read(df, rules=rules)[0].columns[-1].kind == "derived"
    survey, d = filled(df, rules=rules, formulas="total ~ q1")
    assert [c.modelled for c in survey.columns if c.name in ("total", "q1")] == [True, True]
    assert (d[list(items)].sum(axis=1) == d.total).all()
    assert d[list(items)].isin(range(4)).all(axis=None)


def test_a_whole_close_to_its_parts_gives_way_to_the_rest(rng):
    parts = spending(rng).round()
    df = with_gaps(parts.assign(whole=parts.sum(axis=1) + rng.poisson(20, 300)))
    survey, d = filled(df, rules=Rules(impossible="whole < rent + car + fun"))
    assert survey.relations.differences == ("whole - rent - car - fun",)
    assert (d.whole >= d.rent + d.car + d.fun).all()
    assert list(d) == list(df)


def test_bounds_under_a_condition_whose_answer_is_missing_too(rng):
    age = rng.integers(16, 80, 300)
    works = rng.random(300) < 0.6
    years = np.where(works, rng.integers(0, age - 15), rng.integers(0, 70, 300))
    df = with_gaps(
        pd.DataFrame({"age": age, "years": years, "works": np.where(works, "y", "n")}), 0.4
    )
    rules = Rules(impossible=["works == 'y' and years > age - 16", "not 16 <= age <= 79"])
    d = filled(df, rules=rules)[1]
    assert d.notna().all(axis=None)
    assert d.query("(works == 'y' and years > age - 16) or age < 16 or age > 79").empty


def test_coefficients_with_many_digits(rng):
    pounds = rng.uniform(1e3, 1e6, 200).round(2)
    df = with_gaps(
        pd.DataFrame({"lb": pounds, "kg": (pounds * rng.uniform(0, 0.45, 200)).round(2)})
    )
    survey, d = filled(df, rules=Rules(impossible="kg > 0.45359237 * lb"))
    assert not survey.holding.system.whole.all()
    assert (d.kg <= 0.45359237 * d.lb).all()


@pytest.mark.parametrize("only_if_refused", [False, True])
def test_limits_in_other_columns_are_no_predictors(rng, only_if_refused):
    income, ends = rng.lognormal(7, 1, 400).round(), np.array([0, 500, 1000, 3000, np.inf])
    at, refused = np.digitize(income, ends), rng.random(400) < 0.4
    df = pd.DataFrame(
        {"income": np.where(refused, np.nan, income), "low": ends[at - 1], "high": ends[at]}
    )
    if only_if_refused:
        df.loc[~refused, ["low", "high"]] = np.nan
        df["high"] = df.high.replace(np.inf, np.nan)
    survey, d = filled(
        df.assign(x=rng.normal(size=400)), rules=Rules(impossible="not low <= income < high")
    )
    assert [c.name for c in survey.columns if c.modelled] == ["income", "x"]
    assert (np.digitize(d.income, ends) == at).all()
    assert (d.income % 1 == 0).all()


def test_a_bracket_bounds_the_income_and_follows_from_it(rng):
    income, labels = rng.lognormal(3.3, 0.8, 400).round(), np.array(["<=20", "20-50", ">50"])
    df = with_gaps(
        pd.DataFrame({"income": income, "bracket": labels[np.digitize(income, [21, 51])]}), 0.4
    )
    rules = ["bracket == '<=20' and income > 20", "bracket == '>50' and income <= 50"]
    rules += ["bracket == '20-50' and not 20 < income <= 50"]
    survey, d = filled(df, rules=Rules(impossible=rules))
    assert [c.kind for c in survey.columns] == ["continuous", "derived"]
    assert (d.bracket == labels[np.digitize(d.income, [21, 51])]).all()


def test_an_item_that_only_goes_with_a_range_stays_a_predictor(rng):
    age = rng.integers(5, 80, 300)
    df = with_gaps(pd.DataFrame({"age": age, "married": (age > 17) & (rng.random(300) < 0.6)}))
    survey = read(df, rules=Rules(impossible="age < 18 and married == True"))[0]
    assert (survey.relations, survey.ties.split) == (None, ("age",))


def test_a_limit_of_each_row(rng):
    lead, limit = rng.lognormal(size=300), rng.choice([0.3, 0.5, 0.8], 300)
    df = pd.DataFrame(
        {"lead": np.where(lead < limit, np.nan, lead), "under": lead < limit, "limit": limit}
    )
    survey, d = filled(df, rules=Rules(impossible="under == True and lead >= limit"))
    assert [c.name for c in survey.columns if c.modelled] == ["lead", "limit"]
    assert ((d.lead < d.limit) == d.under).all()
    assert (d.lead > 0).all()


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_ranges_among_numbers(rng, dtype):
    lead = rng.lognormal(1, 2, 300).round(2)
    text = np.select([lead < 0.5, lead > 50, lead == 3], ["<0.5", "> 50", "≥3"], lead.astype(str))
    df = pd.DataFrame({"lead": pd.Series(text, dtype=dtype), "x": rng.normal(size=300)})
    survey, d = filled(with_gaps(df, 0.1))
    ranged = with_gaps(df, 0.1).lead.notna()
    assert d.lead.dtype == float
    assert (np.digitize(d.lead, [0.5, 50.001]) == np.digitize(lead, [0.5, 50.001]))[ranged].all()
    assert (d.lead > 0).all()
    assert "Known only as a range" in survey.relations.lines[0]


@pytest.mark.parametrize("labels", [["<=20", "20-50", ">50"], ["0", "1", "2", ">2"], ["<5", ">=5"]])
def test_labels_with_signs_stay_categories(rng, labels):
    survey = read(
        with_gaps(pd.DataFrame({"a": rng.choice(labels, 100), "b": rng.normal(size=100)}))
    )[0]
    assert (survey.relations, survey.columns[0].kind) == (None, "categorical")


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("values_of", [np.exp, lambda z: 3 * z - 1])
def test_the_scores_of_a_censored_third_stand_for_its_values(values_of, side):
    scores = ndtri((np.arange(1500) + 0.5) / 1500)
    values, hidden = values_of(scores), side * scores < ndtri(1 / 3)
    limit = f"{'<' if side > 0 else '>'}{values_of(side * ndtri(1 / 3))}"
    column = read(pd.DataFrame({"x": np.where(hidden, limit, values.astype(str))}))[0].columns[0]
    implied = column.values.to_numpy(float)[codes_of(column, scores)]
    errors = np.interp(implied, values, scores) - scores
    assert np.abs(errors[hidden]).mean() < 0.02


@pytest.mark.parametrize(("digits", "limit", "least"), [(0, 1, 1), (0, 5, 4), (1, 0.1, 8)])
def test_a_limit_at_the_last_digit_leaves_values_under_it(rng, digits, limit, least):
    values = (rng.lognormal(0.5, 1, 600) * limit * 2).round(digits)
    df = pd.DataFrame({"x": np.where(values < limit, f"<{limit}", values.astype(str))})
    under = filled(df)[1].x[values < limit]
    assert (under < limit).all()
    assert under.nunique() >= least
    assert (under > 0).all() or limit == 1
    assert digits or (under % 1 == 0).all()


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            ["a < b", "a > b - 1", "c > 1e6 + a"],
            r"rows 0, 1, .* no values of 'a', 'b' obey 'a < b', 'a > b - 1'",
        ),
        (
            ["a <= b", "b <= c", "c <= a"],
            "no values of .* obey 'a <= b', 'b <= c', 'c <= a'",
        ),
        (["a + b != total"], r"In the rows 3, no values of 'a', 'b' obey 'a \+ b != total'"),
        (["2 * a + 2 * b != 2 * total + 1"], "no values of"),
        (["a * b > 3"], "Products and functions"),
        (["a > word"], "needs numbers in 'word'"),
        (["total < 30 and a - a < c - c"], "must compare columns"),
        (["total < weight"], "The rows 3 have the impossible combination total < weight"),
    ],
)
def test_rules_that_leave_no_value_are_refused_by_rule_and_row(rng, rules, message):
    df = pd.DataFrame(rng.integers(0, 90, (60, 3)), columns=list("abc"), dtype=float)
    df = df.assign(total=df.a + df.b, word="x", weight=0.0)
    df.loc[:9, ["a", "b", "c"]], df.loc[3, "total"] = np.nan, -4
    # The other rows have too few values to break a rule.
    for turn, name in enumerate("abc"):
        df.loc[(df.index % 3 != turn), name] = np.nan
    with pytest.raises(ValueError, match=message):
        read(
            df,
            rules=Rules(impossible=rules),
            exclude=["total", "weight"],
            continuous=list("abc"),
            formulas="a ~ b + c",
        )


def test_a_least_value_under_zero_frees_a_column_of_its_sign(rng):
    df = spending(rng).assign(total=lambda d: d.sum(axis=1))
    df.loc[0, ["rent", "car", "fun", "total"]] = 100, np.nan, np.nan, 40
    rules = ["total != rent + car + fun"]
    with pytest.raises(ValueError, match=r"In the rows 0, .* least value under 0"):
        read(df, rules=Rules(impossible=rules))
    assert -1000 <= filled(df, rules=Rules(impossible=[*rules, "car < -1000"]))[1].car[0] <= -60


def test_what_is_not_supported_is_refused(rng):
    df = with_gaps(spending(rng)).assign(school=np.arange(300) // 10)
    df["budget"] = (5000 + 100 * df.school).mask(df.school == 3)
    with pytest.raises(ValueError, match="'budget', which has one value for each group"):
        read(df, design=Multilevel("school"), rules=Rules(impossible="rent > budget - 1000"))
    with pytest.raises(ValueError, match="Only the rules in impossible may"):
        read(df, rules=Rules(asked_if={"fun": "rent > car"}))
    with pytest.raises(ValueError, match="whose formula is no sum"):
        read(df, rules=Rules(derived={"ratio": "car / rent"}, impossible="ratio > fun"))
    with pytest.raises(ValueError, match="which a plain sampler cannot do"):
        mixmi.encode(df, rules=Rules(impossible="rent > 3000 + car"))


def test_where_leaves_settled_and_computed_cells_too(rng):
    items = battery(rng)
    df = with_gaps(items.assign(total=items.sum(axis=1)))
    d = filled(df, where=["total", "q1"])[1]
    pd.testing.assert_frame_equal(d[["q2", "q3", "q4"]], df[["q2", "q3", "q4"]])
    pd.testing.assert_frame_equal(d[["total", "q1"]], filled(df)[1][["total", "q1"]])


@settings(phases=[Phase.generate])
@given(linear_rules())
def test_random_linear_rules_get_a_start_that_obeys_them(case):
    gaps, rules = case
    assert_obeyed(filled(gaps, rules=Rules(impossible=texts_of(rules)))[1], rules)
