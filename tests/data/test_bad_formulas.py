"""Formulas that must be refused, clearly and quickly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixmi.data.formulas.reading import name_in_formula, read_formulas
from tests.data.test_formulas import SURVEY, labels, read


@pytest.mark.parametrize(
    ("text", "part", "words"),
    [
        ("y + x", "y", "needs an outcome"),
        ("y ~ x +", "", "lacks a term"),
        ("y ~ log(x + z", "(", "never closed"),
        ("y ~ net pay", "pay", "Q('net pay')"),
        ("y ~ x ~ z", "~", "one ~"),
        ("y ~ x + $z", "$", "stray"),
        ("y ~ x + Agee", "Agee", "Did you mean age?"),
        ("y ~ . - netpay", "netpay", "Did you mean Q('net pay')?"),
        ("y ~ x * secret", "secret", "out of exclude"),
        ("y ~ log(id + 1)", "id", "identifier"),
        ("y ~ sqr(age)", "sqr(age)", "Did you mean sqrt?"),
        ("y ~ x + eval('1')", "eval('1')", "run no code"),
        ("y ~ x + (1 + x | g)", "g", "design=mixmi.Multilevel('g')"),
        ("y ~ x + (1 | g/id)", "g", "Multilevel(['g', 'id'])"),
        ("y ~ x + (1 | shool)", "shool", "not a column"),
        ("y ~ x + (x | 1)", "1", "a column of groups"),
        ("y ~ (flag | x > 0)", "x > 0", "within I()"),
        ("y ~ x + age^2", "age^2", "I(age ** 2)"),
        ("y ~ x + age > 50", "x + age > 50", "within I()"),
        ("y ~ x + 7", "7", "Q(7)"),
        ("y ~ x + x:I(y > 0)", "I(y > 0)", "right side too"),
        ("y ~ gain", "gain", "within a derived column"),
        ("gain ~ z", "gain", "derived from 'y', 'x'"),
        ("y + x ~ z", "y + x", "a formula for each"),
        ("y ~ z + log(status)", "log(status)", "where 'status' is 0"),
        ("y ~ log(g)", "g", "I(g == 'a')"),
        ("y ~ I(level == 'high')", "'high'", "Did you mean 'hi'?"),
        ("y ~ I(g > 'a')", "g > 'a'", "List the levels"),
        ("y ~ log(weight + height)", "log(weight + height)", "weight * height"),
        ("y ~ age + larger", "larger", "maximum(x, z) is not a sum"),
        ("y ~ I(2 * bs(x))", "bs(x)", "terms of their own"),
        ("y ~ C(x)", "C(x)", "cr(x, df=5)"),
        ("y ~ bs(x, dof=4)", "dof=4", "df, knots"),
        ("Surv(g, flag) ~ x", "g", "must be numbers"),
        ("Surv(z, flag) ~ x", "z", "negative"),
        ("Surv(t, status) ~ x", "status", "status == 2"),
        ("Surv(t, status == 5) ~ x", "status == 5", "has 1"),
        ("Surv(age, t, flag) ~ x", "Surv(age, t, flag)", "a time and an event"),
    ],
)
def test_errors_point_to_the_faulty_part(text, part, words):
    with pytest.raises(ValueError, match="formula") as caught:
        read(text)
    problem, shown, carets = str(caught.value).split("\n")
    assert words in problem
    assert shown.strip() == text
    assert shown[carets.index("^") : len(carets)] == part


@pytest.mark.parametrize("formulas", [3, {"y": "x"}, ["y ~ x", None], b"y ~ x"])
def test_formulas_are_texts(formulas):
    with pytest.raises(ValueError, match="a list of them"):
        read_formulas(formulas, SURVEY.columns)


@pytest.mark.parametrize(
    "right",
    [
        "(" * 5000 + "x" + ")" * 5000,
        "I(" + "-" * 5000 + "x)",
        "x" + ":x" * 5000,
        "x + " * 10**5 + "x",
        "." + "**9",
        "*".join(f"I(x > {i / 50})" for i in range(40)),
        ":".join(f"I(x > {i / 50})" for i in range(40)),
        "bs(x, df=10**9)",
        "poly(x, 1e9)",
        "I(x * 9**9**9)",
        "I(x * z * 9**9**9)",
        "(x + z)**9**9**9",
        "I((((x + z + age + t)**9)**9)**9)",
        "I(((x * z)**1e300)**1e300)",
        "bs(x, df=50):bs(z, df=50):bs(t, df=50)",
        "bs(x, df=50):cr(x, df=50):ns(x, df=50)",
    ],
    ids=lambda text: text[:20],
)
def test_absurd_sizes_are_refused_quickly(right):
    with pytest.raises(ValueError, match="formula") as caught:
        read(f"y ~ {right}")
    assert len(str(caught.value)) < 1000


def test_a_long_sum_is_not_deep():
    assert len(labels("y ~ " + " + ".join(f"I(x > {i / 400})" for i in range(400)))) > 50


LEAVES = [
    "x",
    "z",
    "g",
    "code",
    "flag",
    "level",
    "bmi",
    "old",
    "id",
    "t",
    "0",
    "1",
    "2",
    "0.5",
    "1e308",
    "'a'",
    "'mid'",
    ".",
    "TRUE",
    "[1,2]",
    "[]",
]
OPERATORS = [
    "+",
    "-",
    "*",
    "/",
    ":",
    "**",
    "^",
    ">",
    "==",
    "&",
    "|",
    "%",
    "//",
    "in",
    ",",
    ",df=",
    ",knots=",
    ",degree=",
    ",lower_bound=",
]
CALLS = [
    "I",
    "C",
    "log",
    "exp",
    "sqrt",
    "abs",
    "bs",
    "cr",
    "ns",
    "poly",
    "scale",
    "mean",
    "pmin",
    "power",
    "round",
    "strata",
    "Q",
    "Surv",
    "-",
    "~",
    "!",
]
EXPRESSIONS = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS), inner)
        | st.builds("{}({})".format, st.sampled_from(["", "I", *CALLS]), inner)
    ),
    max_leaves=6,
)
SOUP = st.lists(st.sampled_from([*LEAVES, *OPERATORS, *CALLS, *"()[]'`\\ "])).map("".join)


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.just("y") | EXPRESSIONS, EXPRESSIONS | SOUP | st.text())
def test_any_text_is_read_or_refused_with_carets(left, right):
    try:
        formula = read(f"{left} ~ {right}")
    except ValueError as error:
        refusal = str(error)
    else:
        for factor in (factor for term in formula.terms for factor in term):
            assert np.isfinite(factor.table).all()
            again = read(f"{name_in_formula(formula.outcomes[0])} ~ {factor.label}")
            assert np.allclose(again.terms[-1][0].table, factor.table)
        return
    assert refusal.endswith("^")
