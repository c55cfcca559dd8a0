"""Imputations under relations without a sampler, and files for their tests."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from mixmi.data.decoding import imputed_cells
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.preparing import read_survey
from mixmi.encoded import Completed

OPPOSITE = {"<": np.greater_equal, ">": np.less_equal, "!=": np.equal}


def read(df, **arguments):
    return read_survey(df, **{"structure": True} | arguments)


def at_random(survey, codes, points=None, seed=0):
    """Complete a flat file from the margins, with the tied cells at these points or the start."""
    rng, size = np.random.default_rng(seed), len(survey.frame)
    items = [rng.integers(len(c.values), size=size) for c in survey.of_kind("categorical")]
    scores = 2 * rng.normal(size=(size, len(survey.of_kind("continuous"))))
    points = survey.holding.start if survey.holding and points is None else points
    drawn = Completed(np.array(items).T, scores, held=points)
    return survey.completed(imputed_cells(survey, drawn))


def filled(df, **arguments):
    """Return a survey and one such imputation, which must keep what was observed."""
    before = df.copy()
    survey, codes = read(df, **arguments)
    to_arrays(survey, codes)
    completed = at_random(survey, codes)
    pd.testing.assert_frame_equal(df, before)
    ranged = list(survey.relations.ranged) if survey.relations else []
    assert_kept(df.drop(columns=ranged), completed.drop(columns=ranged))
    pd.testing.assert_frame_equal(
        survey.incomplete()[df.columns].drop(columns=ranged), df.drop(columns=ranged)
    )
    return survey, completed


def assert_kept(df, completed):
    assert list(completed)[: df.shape[1]] == list(df)
    assert completed.index.equals(df.index)
    for name, series in df.items():
        seen, new = series.notna().to_numpy(), completed[name]
        assert new[seen].tolist() == series[seen].tolist(), name
        assert (
            new.dtype == series.dtype
            or new.dtype == series.dtype == "category"
            or str(new.dtype) == str(series.dtype) == "category"
        ), name


def with_gaps(df, prop=0.25, seed=0, columns=None):
    rng = np.random.default_rng(seed)
    return df.assign(**{n: df[n].mask(rng.random(len(df)) < prop) for n in columns or df})


def battery(rng, size=300, items=4):
    trait = rng.normal(size=size)
    scores = {f"q{j}": trait + 0.7 * rng.normal(size=size) for j in range(1, items + 1)}
    return pd.DataFrame({q: np.digitize(x, [-0.8, 0, 0.8]) for q, x in scores.items()}, dtype=float)


def spending(rng, size=300):
    """Parts in cents, with spikes at zero."""
    parts = rng.gamma(2, [300, 80, 40], (size, 3)) * (rng.random((size, 3)) < [0.8, 0.5, 0.6])
    return pd.DataFrame(parts.round(2), columns=["rent", "car", "fun"])


def stays(rng, size=300, days=3000):
    admitted = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(0, days, size), "D")
    left = admitted + pd.to_timedelta(rng.poisson(rng.gamma(2, 3, size)), "D")
    return pd.DataFrame({"admitted": admitted, "left": left, "sex": rng.choice(["f", "m"], size)})


@st.composite
def linear_rules(draw):
    """Columns of several kinds, and rules with whole coefficients that all their rows obey."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    kinds = [
        lambda: rng.integers(0, 4, 80),
        lambda: rng.poisson(30, 80) - 25,
        lambda: rng.integers(0, 10**5, 80),
    ]
    kinds.append(lambda: rng.integers(0, 900, 80) * rng.integers(0, 2, 80))
    df = pd.DataFrame({name: draw(st.sampled_from(kinds))() for name in "abcd"})
    df["group"], rules = rng.choice(["x", "y"], 80), []
    for number in range(draw(st.integers(1, 4))):
        names = draw(
            st.lists(
                st.sampled_from([n for n in df if n != "group"]),
                min_size=1,
                max_size=3,
                unique=True,
            )
        )
        terms = {name: draw(st.sampled_from([1, 1, -1, 2, -3])) for name in names}
        relation, rows = draw(st.sampled_from(list(OPPOSITE))), draw(st.sampled_from(["", "x"]))
        total, constant = sum(x * df[name] for name, x in terms.items()), 0
        if relation == "!=" or draw(st.booleans()):
            slack = {"<": 1, ">": -1, "!=": 0}[relation] * rng.integers(0, 20, 80)
            df[f"t{number}"] = (
                total - slack + (df.group == "y") * bool(rows) * rng.integers(-9, 9, 80)
            )
            terms[f"t{number}"] = -1
        else:
            constant = total[df.group != ("y" if rows else "")].agg(
                {"<": "min", ">": "max"}[relation]
            )
        rules.append((terms, relation, int(constant), rows))
    gaps = with_gaps(df, draw(st.sampled_from([0.1, 0.3, 0.5])), draw(st.integers(0, 99)))
    for name in df.columns.drop("group"):  # The observed values show each column's sign.
        gaps.loc[[df[name].idxmin(), df[name].idxmax()], name] = df[name].min(), df[name].max()
    return gaps, rules


def texts_of(rules):
    sums = (" + ".join(f"{x} * {name}" for name, x in terms.items()) for terms, *_ in rules)
    return [
        f"group == '{rows}' and " * bool(rows) + f"{total} {relation} {constant}"
        for total, (_, relation, constant, rows) in zip(sums, rules, strict=True)
    ]


def assert_obeyed(d, rules):
    assert d.notna().all(axis=None)
    assert (d.drop(columns="group") % 1 == 0).all(axis=None)
    for terms, relation, constant, rows in rules:
        total = sum(x * d[name] for name, x in terms.items())
        assert OPPOSITE[relation](total, constant)[d.group == rows if rows else slice(None)].all()
