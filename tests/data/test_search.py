"""The search for terms, and the equations that formulas become. No chain runs here."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.miscmodels.ordinal_model import OrderedModel

import mixmi
from mixmi.data.encoding import to_arrays
from mixmi.data.equations.choosing import formulas_of, with_equations
from mixmi.data.equations.fits import fit_ordinal, logit, probit
from mixmi.data.survey.preparing import read_survey
from mixmi.distributions.outcomes import Design, Outcome

ROWS = 1500


def searched(frame, formulas=None, **arguments):
    return with_equations(*read_survey(frame, **arguments), formulas, searching=True)


def predictors(rng):
    x, z, a = rng.normal(size=(3, ROWS)) + 0.5 * rng.normal(size=ROWS)
    region = rng.choice(["north", "south", "east"], ROWS)
    return pd.DataFrame(
        {"x": x, "z": z, "a": np.exp(a), "arm": np.arange(ROWS) % 2, "region": region}
    )


def with_gaps(rng, frame, cause=None):
    score = 0 if cause is None else (frame[cause] - frame[cause].mean()) / frame[cause].std()
    return frame.assign(x=frame.x.mask(rng.logistic(size=len(frame)) < 1.5 * score - 0.5))


def terms_found(survey):
    """Return each product's or curve's columns with its outcome, in whichever order."""
    return {
        frozenset([*formula.outcomes, *(factor.column for factor in term)])
        for formula in formulas_of(survey, survey.found)
        for term in formula.terms
        if len(term) > 1 or term[0].curved
    }


OUTCOMES = {
    "a product": (lambda d, rng: d.x + 0.4 * d.x * d.z + rng.normal(size=ROWS), "x z y"),
    "a square alone": (lambda d, rng: 0.4 * d.x**2 + rng.normal(size=ROWS), "x y"),
    "a bend": (lambda d, rng: 2 * np.sin(1.5 * d.x) + rng.normal(size=ROWS), "x y"),
    "a slope in one arm": (
        lambda d, rng: 1 * (1.5 * d.arm * d.x > rng.logistic(size=ROWS)),
        "x arm y",
    ),
    "opposite slopes": (
        lambda d, rng: (
            d.x * d.region.map({"north": 0.5, "south": -0.5, "east": 0}) + rng.normal(size=ROWS)
        ),
        "x region y",
    ),
}


@pytest.mark.parametrize("name", OUTCOMES)
def test_a_term_is_found_and_written_as_a_formula(name):
    rng, (draw, columns) = np.random.default_rng(0), OUTCOMES[name]
    frame = predictors(rng)
    survey = searched(with_gaps(rng, frame.assign(y=draw(frame, rng)), "y"))
    assert frozenset(columns.split()) in terms_found(survey)


def test_files_with_no_terms_get_next_to_none():
    """At the stated 5% a file, more than 6 of 30 would happen once in 1,700 times."""
    alarms = 0
    for rng in map(np.random.default_rng, range(30)):
        frame = predictors(rng)
        y = frame.x + 0.5 * frame.z + frame.arm + rng.normal(size=ROWS)
        alarms += bool(searched(with_gaps(rng, frame.assign(y=np.exp(y / 2)), "z")).found)
    assert alarms <= 6


def test_only_gaps_that_need_it_get_a_regression():
    rng = np.random.default_rng(1)
    frame = predictors(rng)
    scattered = mixmi.ampute(frame, 0.2, columns=["z", "a", "arm", "region"], seed=0)
    assert not searched(scattered).equations
    unlike = scattered.assign(x=(frame.x + 2 * frame.z).mask(frame.z + rng.normal(size=ROWS) > 1.2))
    for gaps in (with_gaps(rng, frame), unlike):
        assert [equation.name for equation in searched(gaps).equations] == ["x"]
    assert not searched(frame.assign(y=frame.x * frame.z + rng.normal(size=ROWS))).equations


def test_a_product_is_found_in_a_large_wide_file():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.integers(2, size=(110_000, 17))).add_prefix("item")
    x, z, noise = rng.normal(size=(3, len(frame))).round(1)
    frame = frame.assign(
        x=np.where(rng.random(len(x)) < 0.3, np.nan, x), z=z, y=x + z + x * z + noise
    )
    (found,) = searched(frame, structure=False).found
    assert found in ("y ~ x + z + x:z", "y ~ z + x + z:x")


def test_regressions_that_would_not_fit_in_memory_are_offered_as_formulas(monkeypatch):
    rng = np.random.default_rng(1)
    frame = predictors(rng)
    frame = with_gaps(rng, frame.assign(y=frame.x + frame.x * frame.z + rng.normal(size=ROWS)))
    small = searched(frame)
    assert [equation.name for equation in small.equations] == ["x", "y"]

    monkeypatch.setattr("mixmi.data.equations.choosing.MOST_UNASKED", ROWS)
    with pytest.warns(UserWarning, match="may be biased") as caught:
        large = searched(frame)
    assert not large.equations
    assert large.notes[-1] == str(caught[0].message)
    offered = large.notes[-1].partition("formulas: ")[2].removesuffix(".").split("; ")
    assert offered == [*small.found, "x ~ 1"]
    assert [equation.name for equation in searched(frame, offered).equations] == ["x", "y"]


@pytest.mark.parametrize(
    ("time", "event", "labels", "left"),
    [
        ("months", "status", ["alive", "dead"], "Surv(months, status == 'dead')"),
        ("v1", "v2", [0, 1], "Surv(v1, v2)"),
    ],
)
def test_a_time_and_its_event_are_recognised(time, event, labels, left):
    rng = np.random.default_rng(2)
    frame = predictors(rng)
    death = rng.exponential(np.exp(-0.8 * frame.x - 0.5 * frame.z))
    end = np.minimum(rng.uniform(0.3, 4, ROWS), 2)
    frame[time], frame[event] = np.minimum(death, end), np.take(labels, 1 * (death < end))
    survey = searched(with_gaps(rng, frame, time))
    assert survey.found[0].startswith(f"{left} ~ ")
    assert formulas_of(survey, survey.found)[0].outcomes == (time, event)
    assert survey.equations[-1].family == "survival"


def test_pay_with_a_floor_is_no_time_even_if_hazards_fit_it():
    rng = np.random.default_rng(2)
    frame = predictors(rng)
    ends = rng.exponential(np.exp([-0.8 * frame.x - 0.5 * frame.z, 0.5 * frame.x]))
    frame = frame.assign(pay=ends.min(0), salaried=ends.argmin(0))

    def family(floor):
        pay = frame.pay + floor * frame.pay.median()
        return {e.family for e in searched(with_gaps(rng, frame.assign(pay=pay), "pay")).equations}

    assert "survival" in family(0)
    assert "survival" not in family(0.15)


def matrix_of(frame, formulas):
    data = mixmi.encode(frame, formulas=formulas).regressions
    return {e.name: np.asarray(Design(e, data.cells).matrix, float).T for e in data.equations}


def unexplained(matrix, column):
    matrix, column = np.c_[np.ones(ROWS), matrix], np.asarray(column, float)
    return (column - matrix @ np.linalg.lstsq(matrix, column)[0]).var() / column.var()


def test_an_equation_spans_its_formulas_and_a_circle_is_turned_round():
    rng = np.random.default_rng(3)
    d = predictors(rng).round(1).assign(a=lambda d: d.a.clip(0.1, 9), y=rng.normal(size=ROWS))
    formulas = ["y ~ x:z:arm + log(a)", "y ~ I(z > 1):region", "x ~ y:a:region + I(z**3)"]
    matrices, south = matrix_of(d, formulas), d.region == "south"
    assert list(matrices) == ["x", "y"]
    for column in [d.x * d.z * d.arm, np.log(d.a), (d.z > 1) * south, d.x * d.a * south]:
        assert unexplained(matrices["y"], column) < 1e-3
    assert unexplained(matrices["x"], d.z**3) < 1e-3
    assert unexplained(matrices["x"], d.y) > 0.9


@pytest.mark.parametrize(("link", "name"), [(logit, "logit"), (probit, "probit")])
def test_the_quick_ordinal_fit_is_statsmodels(link, name):
    rng = np.random.default_rng(4)
    design = rng.normal(size=(400, 3))
    levels = np.digitize(design @ [0.5, -0.3, 0] + rng.normal(size=400), [-1, 0, 1.5])
    theirs = OrderedModel(levels, design, distr=name).fit(method="bfgs", disp=0)
    penalised = theirs.llf - 0.125 * (theirs.params[:3] ** 2).sum()
    assert fit_ordinal(design, levels, link).log_likelihood == pytest.approx(penalised, abs=0.02)


def test_formulas_are_refused_where_they_cannot_be_kept():
    frame = predictors(np.random.default_rng(5))[:200]
    frame = frame.assign(arm=frame.arm.mask(frame.region == "east"), group=frame.index // 10)
    with pytest.raises(ValueError, match="need a model with effects by group"):
        searched(frame, "x ~ z * arm", design=mixmi.Multilevel("group"))
    rules = mixmi.Rules(impossible=["arm == 1 and region == 'east'"])
    with pytest.raises(ValueError, match="'arm' cannot be an outcome of a formula"):
        searched(frame, "arm ~ z * x", rules=rules)
    with pytest.raises(ValueError, match="'job' has over 48 levels"):
        searched(frame.assign(job=frame.index % 60), "job ~ x", categorical="job")


def test_each_value_of_a_status_has_its_own_hazard():
    rng = np.random.default_rng(6)
    frame = predictors(rng).assign(status=rng.choice(3, ROWS, p=[0.2, 0.3, 0.5]))
    survey = searched(with_gaps(rng, frame), "Surv(a, status == 2) ~ x")
    equation = survey.equations[-1]
    cells = np.zeros((6, 3), np.int16)
    cells[list(equation.outcomes)] = [[90, 90, 90], [0, 1, 2]]
    baseline = np.zeros((3, equation.baseline_size // 3))
    baseline[:, 0] = np.log([0.2, 0.3, 0.5]) / equation.features[0, 0]
    design = Design(equation, cells)
    law = Outcome(np.zeros(equation.groups.shape), baseline.ravel(), design).law
    np.testing.assert_allclose(np.exp(law.log_prob(design.outcome.T)[1]), [0.2, 0.3, 0.5], 1e-4)
    drawn = law.fill(np.array([[0.5] * 3, [0.1, 0.4, 0.9]]), np.array([[90] * 3, [-1] * 3]))
    assert sorted(drawn[1].tolist()) == [0, 1, 2]


KINDS = [
    lambda rng, x: x,
    lambda rng, x: 1e100 * np.exp(3 * x),
    lambda rng, x: np.maximum(x - 1, 0).round(1),
    lambda rng, x: -np.round(3 * x**2),
    lambda rng, x: 1e9 + np.round(x, 2),
    lambda rng, x: x > 2,
    lambda rng, x: np.zeros(len(x)),
    lambda rng, x: np.array(list("abcdefghij"))[np.abs(3 * x).astype(int) % 10],
    lambda rng, x: pd.cut(x * np.roll(x, 1), [-np.inf, -1, 0, 9, np.inf]),
]


@given(
    st.lists(st.sampled_from(KINDS), min_size=2, max_size=5),
    st.sampled_from([8, 120, 400]),
    st.sampled_from([0.0, 0.5]),
    st.sampled_from([None, "v0 ~ .", "v1 ~ .**2"]),
)
def test_any_frame_gives_finite_equations(kinds, rows, noise, formulas):
    rng = np.random.default_rng(rows)
    common = rng.normal(size=rows)
    columns = [kind(rng, common + noise * rng.normal(size=rows)) for kind in kinds]
    frame = pd.DataFrame({f"v{j}": column for j, column in enumerate(columns)})
    hidden = (rng.logistic(size=frame.shape) < 2 * common[:, None] - 1) & (frame.index > 2)[:, None]
    survey, codes = read_survey(frame.mask(hidden))
    survey = with_equations(survey, codes, formulas, searching=True)
    formulas_of(survey, survey.found)
    data = to_arrays(survey, codes)
    assert (data.num_items + data.num_amounts > 0) == survey.mixture
    for equation in survey.equations:
        assert all(
            np.isfinite(x).all() for x in (equation.tables, equation.offsets, equation.features)
        )
        # Wherever an outcome counts, its predictors have values.
        start = np.asarray(data.regressions.start)
        sources = equation.sources[equation.factors[equation.factors > 0]]
        assert (start[sources][:, start[equation.outcomes[0]] >= 0] >= 0).all()


def test_an_items_further_terms_are_found_though_its_gaps_leave_few_complete_cases():
    """Missed, the product of two complete columns would be taken up by the imputed one's."""
    rng, rows = np.random.default_rng(0), 2000
    x, z, kids = rng.random((3, rows)) < 0.5
    y = rng.logistic(size=rows) < -2 + x * z + 1.5 * z * kids
    frame = pd.DataFrame({"y": y, "x": x, "z": z, "kids": kids}).astype(float)
    frame["x"] = frame.x.mask(rng.random(rows) < np.where(y, 0.97, 0.1))
    frame.loc[0, "y"] = np.nan  # Or else the formula would be turned round.
    found = searched(frame, "y ~ x * z").found[0]
    assert "z:kids" in found or "kids:z" in found


def test_a_logistic_formula_with_one_incomplete_item_is_kept_in_that_items_equation():
    rng = np.random.default_rng(7)
    d = predictors(rng).round(1).assign(y=rng.integers(2, size=ROWS))
    frame, formula = d.assign(arm=d.arm.mask(d.index % 3 == 0)), "y ~ arm:region:z + I(x**3)"
    survey, codes = read_survey(frame)
    regressions = to_arrays(with_equations(survey, codes, formula, True), codes).regressions
    (equation,) = regressions.equations
    matrix = np.asarray(Design(equation, regressions.cells).matrix, float).T
    assert equation.name == "arm"
    for column in [d.y * (d.region == "south") * d.z, d.x**3]:
        assert unexplained(matrix, column) < 1e-3
    for gaps, formulas in [
        (frame.assign(z=d.z.mask(d.index == 1)), formula),
        (frame.assign(y=rng.poisson(2, ROWS)), formula),
        (frame, [formula, "a ~ arm * z"]),
    ]:
        assert "y" in [equation.name for equation in searched(gaps, formulas).equations]
