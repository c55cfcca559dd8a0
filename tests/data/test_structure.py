"""Structure that a file shows. No sampler runs here."""

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi import Longitudinal, Multilevel, Rules
from tests.relations_support import battery, filled, read, spending, with_gaps


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def noise(rng, size=300):
    return pd.DataFrame(
        {
            "age": rng.integers(18, 90, size),
            "sex": rng.integers(0, 2, size),
            "z": rng.normal(size=size),
        }
    )


def found(df, **arguments):
    relations = read(df, **arguments)[0].relations
    return [line for line in relations.lines if line.startswith("Found")] if relations else []


@pytest.mark.parametrize("dtype", [float, "boolean", "Int8", "text"])
@pytest.mark.parametrize("drop_first", [False, True])
def test_indicators_that_lack_single_cells(rng, dtype, drop_first):
    region = pd.Series(rng.choice(list("abcdef"), 300, p=[0.3, 0.3, 0.2, 0.1, 0.08, 0.02]))
    dummies = pd.get_dummies(region, prefix="region", drop_first=drop_first)
    df = with_gaps(noise(rng).join(dummies.astype(str if dtype == "text" else dtype)), 0.15)
    d = filled(df)[1][list(dummies)]
    count = (d == "True" if dtype == "text" else d.astype(int)).sum(axis=1)
    assert d.notna().all(axis=None)
    assert set(count) == ({0, 1} if drop_first else {1})


def test_indicators_that_lie_apart(rng):
    dummies = pd.get_dummies(pd.Series(rng.choice(list("abc"), 300)), dtype=float)
    df = with_gaps(
        dummies.assign(x=rng.integers(0, 2, 300), y=rng.integers(0, 2, 300))[list("axbyc")], 0.15
    )
    survey, d = filled(df)
    assert list(survey.relations.sets) == ["a to c"]
    assert (d[list("abc")].sum(axis=1) == 1).all()


def test_copies_recodings_and_what_follows_from_an_item(rng):
    df = noise(rng).assign(state=rng.choice(list("abcdef"), 300))
    regions, incomes = (
        dict(zip("abcdef", "NNNSSW", strict=True)),
        dict(zip("abcdef", rng.random(6), strict=True)),
    )

    def others(d):
        follow = {"region": d.state.map(regions), "gdp": d.state.map(incomes)}
        return d.assign(z2=d.z, gender=d.sex.map({0: "f", 1: "m"}), **follow)

    survey, d = filled(with_gaps(others(df), 0.3))
    assert sum(column.modelled for column in survey.columns) == 4
    pd.testing.assert_frame_equal(d, others(d), check_dtype=False)
    assert d.notna().all(axis=None)


@pytest.mark.parametrize("prop", [0.05, 0.2])
def test_sums_among_other_columns(rng, prop):
    items, money = battery(rng, 1000, 8), spending(rng, 1000)
    sums = {
        "score": "q1 + q2 + q3 + q4 + q5",
        "spent": "rent + car + fun",
        "net": "3000 - rent - car",
    }
    df = pd.concat([noise(rng, 1000), items, money], axis=1)
    df = df.assign(**{name: df.eval(formula).round(2) for name, formula in sums.items()})
    survey, d = filled(with_gaps(df, prop))
    assert len(survey.relations.formulas) == 3
    for name, formula in sums.items():
        np.testing.assert_allclose(d[name], d.eval(formula), atol=1e-8)


def test_a_column_that_repeats_the_first_wave(rng):
    df = pd.DataFrame(
        {"id": np.arange(400) // 4, "t": np.arange(400) % 4, "y": rng.normal(size=400).round(2)}
    )
    df["base"] = df.groupby("id").y.transform("first").mask(df.id % 3 == 0)
    survey, codes = read(with_gaps(df, 0.4, columns=["y"]), design=Longitudinal("id", "t"))
    assert [(c.name, c.source, c.rows) for c in survey.relations.copies] == [
        ("y", "base", "first wave")
    ]
    first = survey.frame[df.t == 0]
    assert first.y.equals(first.base.rename("y"))
    assert np.array_equal(codes["base"] < 0, first.y.isna())
    y, base = survey.columns[2:]
    by_person = np.where(codes["base"] < 0, np.arange(100), codes["base"])
    d = survey.completed({"y": np.zeros(len(y.gaps), int), "base": by_person[df.id][base.gaps]})
    assert d.notna().all(axis=None)
    assert (d.base == d.groupby("id").y.transform("first")).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("size", [25, 60, 400])
def test_nothing_is_found_by_chance(size, seed):
    rng = np.random.default_rng(seed)
    rare = pd.DataFrame(1.0 * (rng.random((size, 40)) < np.geomspace(0.004, 0.5, 40))).add_prefix(
        "has_"
    )
    df = pd.concat([rare, battery(rng, size, 8), noise(rng, size), spending(rng, size)], axis=1)
    assert not found(with_gaps(df, 0.1, seed))


def test_one_row_against_a_relation_and_few_groups_for_it_suffice_to_leave_it(rng):
    items = battery(rng)
    df = with_gaps(items.assign(total=items.sum(axis=1)), 0.1)
    assert found(df)
    assert not found(df, structure=False)
    assert not found(df.dropna())
    assert not found(df, rules=Rules(impossible="q1 == 7"))
    df.loc[df.dropna().index[0], "total"] += 1
    assert not found(df)
    schools = noise(rng).assign(school=np.arange(300) // 30)
    schools = schools.assign(
        urban=schools.school % 2, large=(schools.school % 2).mask(schools.school == 3)
    )
    assert not found(schools, design=Multilevel("school"))


@pytest.mark.parametrize("name", ["nhanes", "earnings", "voters"])
def test_the_bundled_files_have_none(name):
    assert not found(with_gaps(getattr(mixmi.datasets, name)(), 0.1))
