"""Random effects in formulas, as lme4 writes them."""

import pytest

from mixmi.data.formulas.reading import read_formulas
from mixmi.data.survey.preparing import read_survey
from tests.data.test_formulas import frame

SURVEY, _ = read_survey(frame().assign(school=1, room=2), exclude=["school", "room"])


def read(right):
    return read_formulas(f"y ~ {right}", SURVEY.columns, levels=["school", "room"])[0]


def label(term):
    return ":".join(factor.label for factor in term)


@pytest.mark.parametrize(
    ("right", "terms", "slopes"),
    [
        ("x + (1 | school)", "x", ""),
        ("x + (1 | school/room) + (1 | school:room)", "x", ""),
        ("x + (1 + x | school)", "x", "0 x"),
        ("z + (x | school)", "z, x", "0 x"),
        ("(0 + x | room)", "x", "1 x"),
        ("(x + z || school)", "x, z", "0 x, 0 z"),
        ("(x | school/room)", "x", "0 x, 1 x"),
        ("(x | school:room) + (x | room:school)", "x", "1 x"),
        ("x + (I(2 * x) | school) + (z - 1 | room)", "x, z", "0 x, 1 z"),
        ("(x * sex | school)", "x, C(sex), x:C(sex)", "0 x, 0 C(sex), 0 x:C(sex)"),
        ("(I(x^2) | factor(school))", "I(x ** 2)", "0 I(x ** 2)"),
        ("(x > 0 | school)", "I(x > 0)", "0 I(x > 0)"),
        ("(x > 0 | x < -1)", "I((x > 0) | (x < -1))", ""),
        ("x + school + C(room) + strata(school)", "x", ""),
        ("z + x * C(school)", "z, x", "0 x"),
        ("x + (x | school) - (0 + x | school)", "x", ""),
    ],
)
def test_slopes_vary_at_their_level_and_are_fixed_terms_too(right, terms, slopes):
    formula = read(right)
    assert ", ".join(map(label, formula.terms)) == terms
    assert ", ".join(f"{level} {label(term)}" for level, term in formula.slopes) == slopes
    assert all(term in formula.terms for _, term in formula.slopes)


@pytest.mark.parametrize(
    ("right", "part", "words"),
    [
        ("x + (x | school:g)", "g", "Multilevel(['school', 'room', 'g'])"),
        ("x + (y | school)", "y", "right side too"),
        ("x + (1 | log(school))", "log(school)", "a column of groups"),
        ("x + log(school)", "school", "is excluded"),
        ("(bs(x, df=9):bs(z, df=9) | room)", "(bs(x, df=9):bs(z, df=9) | room)", "varying slopes"),
    ],
)
def test_errors_point_to_the_faulty_part(right, part, words):
    with pytest.raises(ValueError, match="formula") as caught:
        read(right)
    problem, shown, carets = str(caught.value).split("\n")
    assert words in problem
    assert shown[carets.index("^") : len(carets)] == part
