"""What the papers' studies share: one long chain, quick logistic fits, and Rubin's rules."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import peers
from scipy.special import softmax

import mixmi
from mixmi.api.fitting import Job
from mixmi.data.decoding import imputed_cells
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.preparing import read_survey
from mixmi.inference.compiling.compiled import options
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import make_plan

Figures = dict[str, float]
Fit = tuple[Any, Any]


class Study(NamedTuple):
    """One replication's figures from a seed; the paper's means of them; and its replications."""

    replicate: Callable[[int], Figures]
    paper: Figures
    paper_replications: int


class Sampler:
    """One chain of `mixmi.impute`'s sweeps, with imputations at intervals, as the papers ran it.

    `mixmi.impute` traces its model at every call, which would take longer than the sampling.
    """

    def __init__(self, model: Any, warmup: int, m: int, between: int, per_draw: int = 1) -> None:
        def run(seed: Any, inputs: Any) -> Any:
            chain = Chain(make_plan(model, inputs.data, warmup), per_draw=per_draw)

            def draw(state: Any, sweeps: Any) -> Any:
                state = jax.lax.fori_loop(0, sweeps, lambda _, s: chain.sweep(s, inputs), state)
                coefficients = chain.record(state, inputs)["posterior"].get("coefficients")
                return state, (chain.impute(state, inputs), coefficients)

            sweeps = np.r_[warmup + between, np.full(m - 1, between)]
            return jax.lax.scan(draw, chain.start(seed, inputs)[0], sweeps)[1]

        def coefficients(seed: Any, inputs: Any) -> Any:
            return run(seed, inputs)[1]

        self.m, self.model = m, model
        self._run, self._coefficients = (
            jax.jit(f, compiler_options=options()) for f in (run, coefficients)
        )

    def arrays(self, gaps: pd.DataFrame, seed: int, design: Any = None) -> tuple[Any, Any]:
        """Return the survey as it was read, and the imputations as arrays."""
        survey, codes = read_survey(gaps, design=design)
        if design is None and survey.of_kind("continuous"):  # The model may have them standardised.
            survey = Job.of(survey, codes, self.model).survey
        inputs = _inputs(to_arrays(survey, codes))
        return survey, jax.device_get(self._run(np.uint32(seed), inputs)[0])

    def __call__(self, gaps: pd.DataFrame, seed: int, design: Any = None) -> list[pd.DataFrame]:
        """Return the completed frames."""
        survey, drawn = self.arrays(gaps, seed, design)
        each = (jax.tree.map(lambda x, i=i: x[i], drawn) for i in range(self.m))
        return [survey.completed(imputed_cells(survey, one)) for one in each]

    def coefficients(self, gaps: pd.DataFrame, seed: int, design: Any) -> Any:
        """Return the draws of an attrition model's coefficients."""
        inputs = _inputs(to_arrays(*read_survey(gaps, design=design)))
        return np.asarray(self._coefficients(np.uint32(seed), inputs), float)


def _inputs(data: Any) -> Any:
    """Even out what differs between replications, so that they share one program."""
    if samples := data.samples:
        ways = samples.completions if data.num_items <= 4 else None  # Only Deng's model uses them.
        samples = replace(samples, most_leaver_answers=data.codes.size, completions=ways)
        data = replace(data, samples=samples)
    return make_inputs(data)


def all_cells(items: int, levels: int = 2) -> Any:
    """Return every combination of answers, as (items, cells)."""
    return np.array(list(itertools.product(range(levels), repeat=items))).T


def pairs(y: Any) -> Any:
    """Return the sum of the products of every two rows."""
    return (y.sum(0) ** 2 - (y**2).sum(0)) / 2


def choose(rng: np.random.Generator, logits: Any) -> Any:
    """Draw from the first axis."""
    return (logits + rng.gumbel(size=logits.shape)).argmax(0)


def draw_cells(rng: np.random.Generator, cells: Any, logits: Any, size: int) -> Any:
    """Draw from a log-linear model."""
    return cells[:, rng.choice(len(logits), size, p=softmax(logits))]


def hide(rng: np.random.Generator, values: Any, chance: Any) -> Any:
    """Return the values with gaps."""
    return np.where(rng.random(np.shape(values)) < chance, np.nan, values)


def as_items(columns: Iterable[Any]) -> pd.DataFrame:
    """Return the columns y1, y2 and so on."""
    return pd.DataFrame({f"y{j}": np.ravel(y) for j, y in enumerate(columns, 1)})


def by_mice(gaps: pd.DataFrame, seed: int, numeric: Iterable[str] = ()) -> list[pd.DataFrame]:
    """Return five imputations from mice's defaults. Columns are factors unless ``numeric``."""
    factors = gaps.drop(columns=list(numeric))
    text = gaps.assign(**factors.map(lambda x: f"v{x:.0f}", na_action="ignore"))
    frames = peers.mice(text, 5, seed, cart=False)[0]
    return [f.map(lambda x: int(str(x).lstrip("v"))).set_axis(gaps.index) for f in frames]


def logit(y: Any, terms: Sequence[Any], weights: Any = 1.0) -> Fit:
    """Fit a multinomial logit with an intercept. Return estimates and variances, level by level."""
    x = np.column_stack([np.ones(len(y)), *terms]).astype(float)
    chosen = np.eye(int(y.max()) + 1)[np.asarray(y, int)][:, 1:]
    weighted, size = x * np.reshape(weights, (-1, 1)), chosen.shape[1]
    coefs = np.zeros((size, x.shape[1]))
    for _ in range(25):
        p = softmax(np.c_[np.zeros(len(x)), x @ coefs.T], 1)[:, 1:].T
        blocks = [
            [weighted.T * (p[a] * ((a == b) - p[b])) @ x for b in range(size)] for a in range(size)
        ]
        covariance = np.linalg.inv(np.block(blocks))
        step = covariance @ ((chosen.T - p) @ weighted).ravel()
        coefs += step.reshape(coefs.shape)
        if np.abs(step).max() < 1e-3:
            break
    return coefs.ravel(), np.diag(covariance)


def judged(fits: Iterable[Fit], truth: Any, per_draw: int = 1) -> tuple[Any, Any]:
    """Pool the fits. Return each term's error, and whether its 95% interval holds the truth."""
    pooled = mixmi.pool(*zip(*fits, strict=True), per_draw=per_draw)
    covered = (pooled.ci_low <= truth) & (truth <= pooled.ci_high)
    return pooled.estimate.to_numpy() - truth, covered.to_numpy(float)


def labelled(prefix: str, terms: Iterable[str], values: Iterable[float]) -> Figures:
    """Name each value."""
    return {f"{prefix} {term}": float(x) for term, x in zip(terms, values, strict=True)}
