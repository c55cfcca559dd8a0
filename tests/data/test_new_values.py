"""Values between and beyond the observed ones, with scores in place of a sampler."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

import mixmi
from mixmi.data.columns.scores import codes_of, cuts
from mixmi.data.survey.long import long_blocks
from mixmi.data.survey.new_rows import read_new_rows
from mixmi.data.survey.preparing import read_survey
from mixmi.data.survey.strata import merged_cells, read_stratum, split_rows
from mixmi.io.reading.tables import read_table

NORMAL = ndtri((np.arange(500) + 1) / 501)


def column_of(values, **arguments):
    return read_survey(pd.DataFrame({"y": values}), continuous="y", **arguments)[0].columns[0]


def new_values(column):
    return column.values[column.counts == 0].to_numpy(float)


def quantiles(column, scores):
    return column.values.to_numpy(float)[codes_of(column, np.array(scores))]


def with_missing(values, dtype=float, size=61):
    return pd.Series([*values, *[None] * size], dtype=dtype)


def spread_cells(survey):
    """Impute each column's missing cells by scores from one end to the other."""
    columns = (c for c in survey.columns if c.kind == "continuous" and len(c.gaps))
    return {c.name: codes_of(c, np.linspace(-7, 7, len(c.gaps))) for c in columns}


def test_tails_follow_the_shape_of_the_data():
    scores = np.array([-4, -3.5, 0.3, 3.5, 4])
    normal = column_of(NORMAL)
    np.testing.assert_allclose(quantiles(normal, scores), scores, atol=0.15)
    np.testing.assert_allclose(
        np.log(quantiles(column_of(np.exp(NORMAL / 2)), scores)), scores / 2, atol=0.1
    )
    edges = cuts(normal)[1:-1]
    assert edges[0] < -5.9 < 5.9 < edges[-1]
    assert np.diff(edges[edges > NORMAL[-1]]).max() < 0.05
    assert (np.abs(new_values(normal)) < 2).any()


def test_a_heavy_tail_is_tempered():
    values = np.exp(2 * NORMAL)
    assert values[-1] < column_of(values).values[-1] < 3 * values[-1]


@pytest.mark.parametrize(("wild", "largest"), [(9999, 9999), (5000, 5050)])
def test_an_outlier_sets_no_slope_and_no_values_lead_up_to_it(wild, largest):
    values = (150 + 10 * NORMAL).round(1)
    new = new_values(column_of([*values, wild]))
    assert new.max() <= largest
    assert not ((values[-1] < new) & (new < wild)).any()


def test_spikes_are_bounds_and_heaps_keep_their_share():
    values = np.r_[(50 + 30 * NORMAL).clip(0, 110).round(2), [40] * 200]
    column = column_of(values)
    assert (column.values[0], column.values[-1]) == (0, 110)
    shares = pd.Series(np.diff(ndtr(cuts(column))), column.values)
    for value in (0, 40, 110):
        assert shares[value] == pytest.approx((values == value).mean(), abs=1 / len(values))


@pytest.mark.parametrize(
    ("values", "low", "high"),
    [
        (ndtr(NORMAL / 2), 0, 1),
        (100 * ndtr(NORMAL / 2), 0, 100),
        (2 + ndtr(NORMAL), 1.97, 3.03),
        (np.floor(18 + 48 * ndtr(NORMAL)), 17, 66),
        (-np.exp(NORMAL), -np.inf, 0),
    ],
)
def test_limits_and_abrupt_ends_are_kept(values, low, high):
    column = column_of(values)
    assert low < column.values[0] < column.values[-1] < high


def test_gaps_and_coarse_columns_are_not_filled():
    assert not (np.abs(new_values(column_of(np.r_[NORMAL - 20, NORMAL + 20]))) < 17).any()
    counts = np.repeat([0, 1, 2, 3, 5, 6, 7], [300, 350, 200, 100, 30, 8, 2])
    assert 7 < new_values(column_of(counts)).min() < 10


@given(
    st.integers(0, 1000),
    st.integers(5, 400),
    st.sampled_from(["normal", "lognormal", "uniform", "standard_cauchy", "exponential"]),
    st.sampled_from(
        [
            *[("float64", step) for step in (0.01, 0.25, 1, 100)],
            *[(dtype, 0.01) for dtype in ("float32", "Float32", "float[pyarrow]")],
            *[(dtype, 1) for dtype in ("Int8", "UInt8", "int16[pyarrow]")],
            ("Int64", 100),
        ]
    ),
)
def test_new_values_are_of_the_columns_kind(seed, size, shape, kind):
    (dtype, step), rng = kind, np.random.default_rng(seed)
    steps = (30 * getattr(rng, shape)(size=size)).round().clip(-120 * (dtype != "UInt8"), 120)
    values = (np.r_[steps, 1, 2] * step).round(2) + 0.0  # Arrow tells -0.0 from 0.0.
    frame = pd.DataFrame({"y": with_missing(values, dtype)})
    survey, codes = read_survey(frame, continuous="y", missing_codes=[99 * step])
    column, cells = survey.columns[0], spread_cells(survey)
    assert (np.diff(cuts(column)) > 0).all()
    assert (np.diff(column.values.to_numpy(float)) > 0).all()
    assert (codes["y"] == survey.codes_of(column)).all()

    completed = survey.completed(cells)["y"]
    pd.testing.assert_series_equal(completed.drop(column.gaps), frame["y"].drop(column.gaps))
    assert completed[column.gaps].tolist() == column.values[cells["y"]].tolist()
    new = new_values(column)
    np.testing.assert_allclose(new / step, (new / step).round(), atol=1e-3)
    assert 99 * step not in new
    assert values.min() < 0 or (new > 0).all()


@pytest.mark.parametrize("scale", [1e-300, 1e-20, 1e15, 5e307])
def test_any_scale_gives_finite_values(scale):
    assert np.isfinite(column_of(scale * NORMAL).values.to_numpy(float)).all()


@pytest.mark.parametrize("dtype", [object, "category", pd.SparseDtype(float)])
def test_other_dtypes_take_only_observed_values(dtype):
    assert column_of(pd.Series(NORMAL).astype(dtype)).edges is None


def test_rules_allow_new_values_only_where_none_can_break_them():
    frame = pd.DataFrame(dict.fromkeys(("age", "pay", "hours", "size"), 30 + NORMAL))
    frame = frame.assign(works=NORMAL > -2, pay=frame["pay"].where(NORMAL > -2))
    frame.loc[100:160, ["age", "pay", "hours", "size"]] = np.nan
    rules = mixmi.Rules(
        asked_if={"pay": "works == True"},
        impossible=["age > 32.95 and works == True"],
        derived={"rate": "pay / hours", "root": "sqrt(size - 27)"},
    )
    survey, _ = read_survey(frame, rules=rules)
    assert [c.name for c in survey.columns if c.edges is not None] == ["pay", "hours"]
    completed = survey.completed(spread_cells(survey))
    assert completed["pay"].max() > frame["pay"].max()
    assert completed["pay"].notna().equals(completed["works"])
    np.testing.assert_allclose(completed["rate"], completed["pay"] / completed["hours"])


def test_a_group_level_column_counts_its_groups():
    frame = pd.DataFrame({"g": np.repeat(np.arange(500), 3), "size": np.repeat(NORMAL, 3)})
    frame["y"] = np.arange(len(frame)) % 2
    survey, codes = read_survey(frame, design=mixmi.Multilevel("g"))
    (column,) = survey.of_kind("continuous", constant=True)
    assert column.values.equals(column_of(NORMAL).values)
    assert column.values[codes["size"]].tolist() == NORMAL.tolist()


def test_strata_take_new_values_that_the_whole_has():
    frame = pd.concat(
        pd.DataFrame({"s": s, "y": with_missing(NORMAL[s::2] + 5 * s)}) for s in (0, 1)
    )
    whole, parts = read_survey(frame, exclude="s")[0], []
    for rows in split_rows(frame, ["s"]).values():
        survey = read_stratum(rows, whole, None)[0]
        parts.append((rows, survey, spread_cells(survey)))
    completed = whole.completed(merged_cells(whole, parts))
    pd.testing.assert_frame_equal(completed, pd.concat(s.completed(c) for _, s, c in parts))
    assert (completed.groupby("s")["y"].max() > frame.groupby("s")["y"].max() + 2).all()


def test_new_rows_get_new_values_in_the_fitted_dtype():
    fitted = read_survey(pd.DataFrame({"y": with_missing(NORMAL, "Float32")}))[0]
    survey, codes = read_new_rows(fitted, pd.DataFrame({"y": [50.0, None, None]}))
    assert survey.columns[0].values[codes["y"][0]] == fitted.frame["y"].max()
    completed = survey.completed(spread_cells(survey))["y"]
    assert completed.dtype == "Float32"
    assert completed.tolist() == [50, *survey.columns[0].values[[0, -1]]]


def test_a_known_total_settles_an_input_that_nobody_gave():
    a = (100 + 30 * NORMAL).round()
    frame = pd.DataFrame({"a": [*a, None], "b": 1.0, "total": [*(a + 1), a.max() + 6]})
    survey, codes = read_survey(frame, rules=mixmi.Rules(derived={"total": "a + b"}))
    assert survey.columns[0].values[codes["a"][-1]] == a.max() + 5


def test_a_files_new_numbers_are_written_like_its_own(tmp_path):
    lines = [f"{20 + x:.2f};{150 + 9 * x:.0f}".replace(".", ",") for x in NORMAL]
    (path := tmp_path / "in.csv").write_text("\n".join(["a;b", *lines, *["180;180"] * 200]))
    table = read_table(path, na="180")
    survey, _ = read_survey(table.values)
    assert 180 not in survey.columns[1].values
    assert 181 in survey.columns[1].values
    cells = spread_cells(survey)
    (block,) = long_blocks(survey, [cells], [1], slice(None), table.text)
    assert block["a"].str.fullmatch(r"\d+\.\d\d").all()
    assert block["b"].str.fullmatch(r"\d+").all()
    pd.testing.assert_frame_equal(block[["a", "b"]].astype(float), survey.completed(cells))
