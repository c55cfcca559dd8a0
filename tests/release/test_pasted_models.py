"""Verbatim copies of the model files of release 0.1.0 run, as they would in a user's project."""

import functools
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import pandas as pd
import pytest
from numpyro import handlers

import mixmi
from tests.release.calls import ITEMS, SHORT, run, survey

FILES = {path.name.partition(".")[0]: path for path in Path(__file__).with_name("models").iterdir()}


def pasted(name):
    scope = {"__name__": f"my_{name}"}
    exec(compile(FILES[name].read_text("utf-8"), FILES[name].name, "exec"), scope)
    return scope[name]


def case_for(name):
    """Return a frame that the model takes, its design, and the model's arguments."""
    frame = survey().reset_index(drop=True)
    few = {} if name == "dlc" or name.startswith("additive") else {"num_classes": 2}
    if name in ("blc", "dpmpm", "mllc", "dlc"):
        return frame[ITEMS], None, few
    if name in ("factor_mixture", "hcmm_ld"):
        return frame[[*ITEMS, "pay"]], None, few
    if name in ("bmlc", "hdpmpm"):
        return frame[[*ITEMS, "school"]], mixmi.Multilevel("school"), few
    if name == "bmlm":
        panel = frame[[*ITEMS, "school"]].assign(wave=frame.index % 4)
        return panel, mixmi.Longitudinal("school", "wave"), few
    voters = mixmi.datasets.voters()[["approve_2020", "approve_2024", "entry"]].iloc[::10]
    return voters, mixmi.Refreshment({2020: ["approve_2020"], 2024: ["approve_2024"]}, "entry"), few


def test_all_are_here():
    assert len(FILES) == 15


@pytest.mark.parametrize("name", sorted(FILES))
def test_a_pasted_model_traces(name):
    frame, design, arguments = case_for(name)
    data = mixmi.encode(frame, design=design)

    def sites(model):
        def values(data):
            blank = handlers.substitute(model, substitute_fn=any_value)
            trace = handlers.trace(blank).get_trace(data, **arguments)
            return {n: site["value"] for n, site in trace.items() if site["type"] == "sample"}

        return jax.eval_shape(values, data)

    found = sites(pasted(name))
    assert len(found) > 1
    assert found == sites(getattr(mixmi.models, name))


def any_value(site):
    if site["type"] == "sample" and not site["is_observed"]:
        return jnp.ones(
            site["fn"].shape(), "int32" if site["fn"].support.is_discrete else "float32"
        )
    return None


def test_a_pasted_model_imputes():
    own = run("sampling", model=functools.partial(pasted("blc"), num_classes=4))
    pd.testing.assert_frame_equal(own.long(), run("sampling").long())


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(FILES))
def test_a_pasted_model_imputes_as_the_library_does(name, tmp_path):
    """The library's run also goes through a checkpoint and a saved file, as every kind must."""
    frame, design, arguments = case_for(name)
    settings = SHORT | {"design": design}
    if name in ("mllc", "dlc"):
        settings |= dict.fromkeys(["num_chains", "num_warmup", "num_samples"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
        copy = mixmi.impute(frame, functools.partial(pasted(name), **arguments), **settings)
        model = functools.partial(getattr(mixmi.models, name), **arguments)
        mixmi.impute(frame, model, checkpoint=tmp_path / "notes", **settings).save(tmp_path / "run")
    pd.testing.assert_frame_equal(copy.long(), mixmi.load(tmp_path / "run").long())
