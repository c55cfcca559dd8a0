"""Whether a run has converged and, if not, what to change."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mixmi.data.arguments import listed
from mixmi.inference.runtime.diagnostics import (
    MAX_R_HAT,
    MIN_DRAWS,
    STUCK_R_HAT,
    WATCHED,
    disagreement,
    drift,
)
from mixmi.inference.runtime.em import METHODS
from mixmi.inference.runtime.lengths import NUM_SAMPLES, NUM_WARMUP
from mixmi.inference.runtime.runs import Run
from mixmi.reporting.quantities import Axes
from mixmi.storage.result import Result

MAX_DIVERGING = 0.05
MIN_SPACING = 10


class ConvergenceWarning(UserWarning):
    """The convergence diagnostics cast doubt on the imputations. The message gives a remedy."""


@dataclass(frozen=True)
class Verdict:
    """The problems found, each with its remedy, and the figures behind the judgement.

    ``r_hats`` are the median and the largest of the margins', if one run's chains were judged.
    """

    problems: tuple[str, ...]
    evidence: str
    r_hats: tuple[float, float] | None = None


def judge(run: Run, axes: Axes) -> Verdict:
    """Judge a run. ``axes`` label its margins and moments."""
    if not run.num_chains:
        return _judge_em(run)
    posterior = run.draws["posterior"]
    if run.num_samples < MIN_DRAWS or posterior["log_likelihood"].shape[1] < 4:
        problem = (
            f"{run.num_samples} iterations a chain are too few to judge convergence. Leave "
            f"num_warmup and num_samples to the library, or set them to at least {NUM_WARMUP} and "
            f"{NUM_SAMPLES}."
        )
        return Verdict((problem,), "")

    problems = []
    size, drifting = drift(posterior["log_likelihood"], run.num_rows, run.negligible_drift)
    if drifting:
        problems.append(
            f"The log-likelihood is still {'rising' if size > 0 else 'falling'}, so the chains "
            f"have not converged. Raise num_warmup to {max(4 * run.num_warmup, 2 * NUM_WARMUP)}."
        )
    labels = [f"{name}[{x}]" for name in WATCHED if name in posterior for x in axes[name][1]]
    margins, disagree = disagreement(posterior, run.unwatched)
    worst, high = int(margins.argmax()), int((margins > MAX_R_HAT).sum())
    if disagree:
        remedy = f"Raise num_samples to {4 * run.num_samples}."
        if margins[worst] >= STUCK_R_HAT and not drifting:
            remedy = (
                "If that column is missing for a whole kind of row, the data cannot say what "
                "belongs there: fill those rows from what you know, or leave them out. Otherwise "
                f"raise num_warmup to {max(4 * run.num_warmup, 2 * NUM_WARMUP)}."
            )
        problems.append(
            f"The chains disagree on {high} of {len(margins)} margins, most on {labels[worst]} "
            f"(R-hat {margins[worst]:.2f}). {remedy}"
        )
    problems += _other_problems(run)
    evidence = (
        "The log-likelihood shows no clear trend, and the margins' R-hat is "
        f"{np.median(margins):.2f} at the median and {margins[worst]:.2f} at most."
    )
    return Verdict(tuple(problems), evidence, (float(np.median(margins)), float(margins[worst])))


def need_chains(result: Result, call: str) -> None:
    """Refuse a call that needs one run's chains, if the result has none or has several runs."""
    if result.strata:
        label = listed([result.strata[0].label])
        raise ValueError(f"Each stratum has its own chains: call .strata[{label}].{call}.")
    if not result.run.num_chains:
        raise ValueError("The model was fitted by EM, so there are no chains to diagnose.")


def _judge_em(run: Run) -> Verdict:
    evidence = "EM converged."
    if METHODS["divisive"] in run.methods.values():
        evidence += (
            " All imputations come from one fit. That leaves the parameters' uncertainty out, so "
            "pooled intervals are too narrow."
        )
    if run.draws["sample_stats"]["converged"].all():
        return Verdict((), evidence)
    return Verdict(("EM did not converge. Take fewer classes, or more smoothing.",), "")


def _other_problems(run: Run) -> Iterator[str]:
    per_chain = -(-len(run.imputed) // run.per_draw // run.num_chains)
    if run.num_samples < MIN_SPACING * per_chain:
        yield (
            f"Imputations are only {run.num_samples // per_chain} iterations apart, and so "
            f"autocorrelated. Raise num_samples to {5 * MIN_SPACING * per_chain}, or use more "
            "chains."
        )
    for site, classes in run.classes.items():
        if full := classes.crowding(run.draws):
            more = tuple(c.number * (2 if c is classes else 1) for c in run.classes.values())
            yield (
                f"All {classes.number} classes of {site!r} were occupied in {full:.0%} of the "
                "iterations, so the model may need more classes. Give it "
                f"num_classes={more if len(more) > 1 else more[0]}."
            )
    diverging = float(np.mean(run.draws["sample_stats"].get("diverging", 0)))
    if diverging > MAX_DIVERGING:
        yield (
            f"NUTS diverged in {diverging:.0%} of the iterations. Raise num_warmup, or write the "
            "edited prior with lighter tails or in non-centred form."
        )
