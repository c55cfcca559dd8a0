"""The formula language: spans against patsy, labels, and errors."""

import dataclasses

import numpy as np
import pandas as pd
import patsy
import pytest

from mixmi import Rules
from mixmi.data.formulas.reading import name_in_formula, read_formulas
from mixmi.data.survey.preparing import read_survey

DERIVED = {
    "bmi": "weight / height**2",
    "old": "40 <= age < 60 and g in ('a', 'b')",
    "log_pay": "log(`net pay`)",
    "gain": "y - x",
    "larger": "max(x, z)",
}


def frame(n=300):
    rng = np.random.default_rng(0)
    df = pd.DataFrame({name: rng.normal(size=n) for name in ("y", "x", "z", 7, "secret")})
    return df.assign(
        age=rng.integers(18, 80, n),
        weight=rng.uniform(50, 100, n),
        height=rng.uniform(1.5, 2, n),
        g=rng.choice(list("abc"), n, p=[0.2, 0.5, 0.3]),
        sex=rng.choice(["F", "M"], n),
        code=rng.integers(1, 6, n),
        flag=rng.random(n) < 0.7,
        ward=pd.Categorical(rng.choice([10, 20, 40], n)),
        level=pd.Categorical(rng.choice(["lo", "mid", "hi"], n), ["lo", "mid", "hi"], True),
        t=rng.exponential(size=n),
        status=rng.integers(0, 3, n),
        id=np.arange(n),
        **{"net pay": rng.lognormal(size=n)},
    )


SURVEY, _ = read_survey(frame(), exclude="secret", rules=Rules(derived=DERIVED))
COLUMNS = {column.name: column for column in SURVEY.columns}


def read(text, columns=SURVEY.columns):
    return read_formulas(text, columns, DERIVED, dict(SURVEY.frame.dtypes))[0]


def labels(text):
    return [":".join(factor.label for factor in term) for term in read(text).terms]


def matrix(formula):
    blocks = [np.ones((len(SURVEY.frame), 1))]
    for term in formula.terms:
        block = blocks[0]
        for factor in term:
            rows = factor.table[SURVEY.codes_of(COLUMNS[factor.column])]
            block = (block[:, :, None] * rows[:, None, :]).reshape(len(block), -1)
        blocks.append(block)
    return np.hstack(blocks)


def spans(ours, theirs):
    ours, theirs = (x / np.linalg.norm(x, axis=0) for x in (ours, theirs))
    return np.abs(ours @ np.linalg.lstsq(ours, theirs)[0] - theirs).max() < 1e-8


def oracle(right):
    return np.asarray(patsy.dmatrix(right, SURVEY.frame.rename(columns=str)))


@pytest.mark.parametrize(
    "right",
    [
        "x + z",
        "x * g * flag",
        "x:z",
        "g:x",
        "g:sex",
        "g / x",
        "(g + sex) / x",
        "(x + z + g)**2 - x:z",
        "(x + z + age + sex)**3",
        "code + ward + level",
        "C(code, Treatment(reference=2)) * x",
        "C(g, Sum):C(code)",
        "x + I(x**2) + x:I(x**2)",
        "x:I(x * z)",
        "np.log(Q('net pay')) * sex + np.sqrt(age) + np.exp(-x) + np.abs(z) + np.log1p(t)",
        "np.square(x) + np.power(z, 3) + np.minimum(age, 40) + np.maximum(x, 0) + np.log2(t)",
        "I(age > 50):x + I(g != 'a') + I(level >= 'mid') + I(~flag) + I(age // 10 % 3)",
        "I(-x**2 + 2**-x)",
        "center(x) * standardize(z) + I((age - age.mean())**2)",
        "bs(x, df=6) * sex",
        "bs(age, df=7, degree=2) + bs(z, df=5, include_intercept=True)",
        "bs(np.log(t), knots=[-1, 0.5]) + bs(x, 4, lower_bound=-5, upper_bound=5)",
        "cr(age, df=5):z + cr(x, df=4, constraints='center')",
        "I(weight / height**2) + Q('7')",
        "bmi * sex + log_pay",
    ],
)
def test_the_span_is_that_of_patsy(right):
    ours, theirs = matrix(read(f"y ~ {right}")), oracle(right)
    assert spans(ours, theirs)
    assert spans(theirs, ours)
    assert np.linalg.matrix_rank(ours) == ours.shape[1]
    assert labels("y ~ " + " + ".join(labels(f"y ~ {right}"))) == labels(f"y ~ {right}")


@pytest.mark.parametrize(
    "right",
    [
        "0 + g",
        "x - 1",
        "I((x - z)**2)",
        "I((x + 2 * z - 1)**3 / age)",
        "np.log(weight / height**2) + np.sqrt(weight * t) + np.abs(x * z) + np.exp(x - 2 * z)",
        "I((x > 1) & (g == 'a')):z",
        "I((x > 0) | ~(z > 0) | flag)",
        "center(x * z):age + center(x):z",
        "I(bmi**2) + np.log(bmi):sex + C(old):x",
    ],
)
def test_expansions_include_the_span_of_patsy(right):
    assert spans(matrix(read(f"y ~ {right}")), oracle(right))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("(x + z + g)^2 + I(x^2)", "(x + z + g)**2 + I(x**2)"),
        ("factor(code) + `net pay` + Q(7)", "C(code) + Q('net pay') + Q('7')"),
        ("poly(age, 3, raw=TRUE)", "age + I(age**2) + I(age**3)"),
        ("ns(x, df=4)", "cr(x, df=5)"),
        ("ns(age, knots=c(30, 50))", "cr(age, knots=[30, 50])"),
        ("offset(log(t)) + strata(g, sex)", "np.log(t) + g * sex"),
        ("pmin(x, 0) + I(z > 0 & z < 1)", "np.minimum(x, 0) + I((z > 0) & (z < 1))"),
        ("I(g %in% c('a', 'c')) + I(!flag)", "I(g == 'b') + flag"),
    ],
)
def test_the_spellings_of_r(ours, theirs):
    assert spans(matrix(read(f"y ~ {ours}")), oracle(theirs))
    assert spans(oracle(theirs), matrix(read(f"y ~ {ours}")))


def test_labels_are_canonical_and_terms_distinct():
    assert labels("y ~ I(age^2) + np.square(age) + I(age*age) + age + I(2*age) + `net pay`") == [
        "I(age ** 2)",
        "age",
        "Q('net pay')",
    ]
    assert labels("y ~ x:z + z:x + I(x*z) + g + factor(g)") == ["x:z", "C(g)"]
    assert labels("y ~ bmi") == ["weight:I(1 / height ** 2)"]
    assert labels("y ~ 1") == []


def test_a_dot_is_the_other_modelled_columns():
    used = {term[0].column for term in read("Surv(t, flag) ~ . - id - x").terms}
    assert used == {name for name, c in COLUMNS.items() if c.modelled} - {"t", "flag", "x"}


def test_indicators_leave_out_the_commonest_level():
    assert read("y ~ g").terms[0][0].table.tolist() == [[1, 0], [0, 0], [0, 1]]


@pytest.mark.parametrize(
    ("right", "curved"),
    [
        *((x, False) for x in ("x", "g", "C(code)", "I(3 - x / 2)", "scale(x)", "poly(x, 1)")),
        *((x, True) for x in ("I(x**2)", "log(age)", "bs(x, df=4)", "I(age > 50)", "x:abs(x)")),
        ("I(flag**2)", False),
    ],
)
def test_curves_are_told_from_lines(right, curved):
    assert read(f"y ~ {right}").terms[0][0].curved is curved


@pytest.mark.parametrize(
    ("left", "outcomes", "event"),
    [
        ("log(Q('net pay'))", ("net pay",), None),
        ("log_pay", ("net pay",), None),
        ("I(1 * (sex == 'M'))", ("sex",), None),
        ("C(code)", ("code",), None),
        ("`7`", (7,), None),
        ("Surv(t, flag)", ("t", "flag"), [False, True]),
        ("Surv(t / 365, status == 1)", ("t", "status"), [False, True, False]),
        ("Surv(event=sex, time=t)", ("t", "sex"), [False, True]),
    ],
)
def test_outcomes(left, outcomes, event):
    formula = read(f"{left} ~ x")
    assert formula.outcomes == outcomes
    assert (None if formula.event is None else formula.event.tolist()) == event


@pytest.mark.parametrize("name", ["a b", "it's", 'a"\\\n`', 3, -1.5, "in", "TRUE", ".", "é", "C"])
def test_any_name_can_be_written(name):
    columns = [COLUMNS["y"], dataclasses.replace(COLUMNS["x"], name=name)]
    assert read(f"y ~ {name_in_formula(name)}", columns).terms[0][0].column == name


def test_values_that_were_never_observed_move_no_knot_and_stay_finite():
    t = COLUMNS["t"]
    values = pd.Index([-1.0, 0.0, *t.values, 20.0, 30.0, 40.0], dtype=object)
    wider = dataclasses.replace(t, values=values, counts=np.pad(t.counts, (2, 3)))

    def table(right):
        extended = read(f"y ~ {right}", [COLUMNS["y"], wider]).terms[0][0].table
        assert np.allclose(extended[2:-3], read(f"y ~ {right}").terms[0][0].table)
        return extended

    assert (table("log(t)")[:2] == np.log(t.values[0])).all()
    assert np.isfinite(table("scale(log(t))")).all()
    assert np.isfinite(table("poly(t, 3)")).all()
    for spline in ("bs(t, df=5)", "cr(t, df=4)", "ns(t, 3)"):
        assert np.allclose(np.diff(table(spline)[-3:], 2, axis=0), 0)
        assert np.diff(table(spline)[-3:], axis=0).any()
