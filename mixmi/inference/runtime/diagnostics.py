"""Numbers that say whether chains have converged. Arrays are ``(chains, draws, ...)``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy.special import stdtrit

# With fewer draws a chain, a trend cannot be told from noise.
MIN_DRAWS = 50
MAX_DRIFT = 0.5
# On a large file the classes never stop regrouping. Moves under this much a row change nothing.
NEGLIGIBLE_DRIFT = 0.005
FALSE_ALARMS = 0.002
# The bound of Brooks and Gelman (1998). Chains in different modes are wanted, and differ a little.
MAX_R_HAT = 1.2
# Chains that are further apart than this are not brought together by more sweeps.
STUCK_R_HAT = 2.0
# Rare levels move slowly, and the worst of hundreds of R-hats is high by chance.
SHARE_ALLOWED_HIGH = 0.1
WATCHED = ("margins", "means", "spreads", "group_margins", "group_means", "group_spreads")
# Elements of those, by name and position, that the data need not determine.
Unwatched = tuple[tuple[str, int], ...]


def drift(
    draws: NDArray[Any], num_rows: int = 0, negligible: float = NEGLIGIBLE_DRIFT
) -> tuple[float, bool]:
    """Return how far the chains move between their halves, and whether that is a real trend.

    The distance is in standard deviations of the second half. Chains of a mixture settle in
    different modes, so comparing their levels says little; but they all start far below any
    mode, and share a trend until they have converged.
    """
    draws = draws.astype(float)
    half = draws.shape[1] // 2
    early, late = draws[:, :half], draws[:, -half:]
    spread = np.sqrt(late.var(1, ddof=1).mean())
    moves = late.mean(1) - early.mean(1)
    if spread == 0:
        return 0.0, False
    size = float(moves.mean() / spread)
    if len(moves) >= 8:
        error, df = moves.std(ddof=1) / np.sqrt(len(moves)), len(moves) - 1
        limit = stdtrit(df, 1 - FALSE_ALARMS / 2) * error
    else:
        # Too few chains to measure the noise between them: take it from the autocorrelation.
        effective = np.clip(effective_sample_size(late - late.mean(1, keepdims=True)), 6, late.size)
        limit = stdtrit(effective / 2, 1 - FALSE_ALARMS / 2) * spread * np.sqrt(2 / effective)
    limit = max(limit, negligible * num_rows)
    return size, bool(abs(size) > MAX_DRIFT and abs(moves.mean()) > limit)


def r_hat(draws: NDArray[Any]) -> NDArray[np.float64]:
    """Return the split R-hat of each quantity, and 1 for one that does not vary."""
    draws = draws.astype(float)
    varies = np.ptp(draws, axis=(0, 1)) > 1e-5 * np.abs(draws).max((0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(varies, split_gelman_rubin(draws), 1.0)


def disagreement(
    posterior: dict[str, NDArray[Any]], unwatched: Unwatched = ()
) -> tuple[NDArray[np.float64], bool]:
    """Return the R-hats of the `WATCHED` quantities, and whether too many are high."""
    each = {name: r_hat(posterior[name]) for name in WATCHED if name in posterior}
    for name, position in unwatched:
        each[name][position] = 1.0
    r_hats = np.concatenate(list(each.values()))
    return r_hats, bool((r_hats > MAX_R_HAT).mean() > SHARE_ALLOWED_HIGH)


def mixing_slowly(
    posterior: dict[str, NDArray[Any]], unwatched: Unwatched = (), started_apart: bool = False
) -> bool:
    """Whether the chains disagree in a way that more sweeps may mend.

    If they have just ``started_apart``, from subsamples of their own, that is any way.
    """
    r_hats, disagree = disagreement(posterior, unwatched)
    return disagree and (started_apart or r_hats.max() < STUCK_R_HAT)
