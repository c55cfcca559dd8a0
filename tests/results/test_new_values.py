"""What a result does with imputations that nobody gave."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mixmi
from mixmi.data.survey.preparing import read_survey
from mixmi.storage.consistency import check_result
from tests.data.test_new_values import NORMAL, spread_cells, with_missing
from tests.release.calls import STORED


@pytest.fixture(scope="module")
def imp():
    """A stored run, given other data and imputations from one end of the scores to the other."""
    frame = pd.DataFrame(
        {
            "x": with_missing((20 + NORMAL).round(2), "float32"),
            "n": with_missing((100 + 9 * NORMAL).round(), "Int16"),
        }
    )
    result = mixmi.load(STORED / "em-pandas2.2.mixmi")._result
    survey, codes = read_survey(frame)
    cells = [spread_cells(survey)] * len(result.run.imputed)
    run = replace(result.run, imputed=cells, num_rows=len(frame), padded_rows=len(frame))
    return mixmi.Imputations(replace(result, survey=survey, codes=codes, run=run), None)


def test_the_summary_describes_the_observed_values(imp):
    observed = imp._survey.frame["n"]
    assert imp[0]["n"].max() > observed.max()
    assert f"{observed.nunique()} from {observed.min()} to {observed.max()}" in imp.summary()


def test_they_are_saved(imp, tmp_path):
    imp.save(tmp_path / "run.mixmi")
    pd.testing.assert_frame_equal(mixmi.load(tmp_path / "run.mixmi").long(), imp.long())


@pytest.mark.parametrize("damage", [lambda e: e[1:], lambda e: e[::-1], lambda _: None])
def test_damaged_edges_are_refused(imp, damage):
    columns = tuple(replace(c, edges=damage(c.edges)) for c in imp._survey.columns)
    with pytest.raises(ValueError, match="do not agree"):
        check_result(replace(imp._result, survey=replace(imp._survey, columns=columns)))


@pytest.mark.parametrize("suffix", ["csv", "dta", "sav", "parquet"])
def test_they_are_written(imp, tmp_path, suffix):
    imp.write(path := tmp_path / f"long.{suffix}")
    read, long = (d[["x", "n"]].astype(float) for d in (mixmi.read(path), imp.long()))
    np.testing.assert_allclose(read, long, rtol=1e-6)


def test_they_are_plotted(imp):
    ax = imp.plot.imputed("x", ax=Figure().subplots())
    assert ax.lines[0].get_xdata().max() == imp[0]["x"].max()
    assert imp.plot.imputed("x", by="n", ax=Figure().subplots()).lines
