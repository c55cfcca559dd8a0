"""Chained regressions on pupils in rooms in schools, in NumPy and SciPy alone.

The cells are a complete item a, a pupil's grade, a school's kind, and a pupil's pay. The kind has a
regression at its own level. The pay depends on it, and has an intercept for each school and room.
The grade depends on both, and its intercept and its slope on the pay vary by school.
If ``lagged``, a room's rows are one person's visits, and the grade also depends on the last one.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from mixmi.encoded import Encoded
from mixmi.encoded.equations import Incomplete, Regressions
from mixmi.encoded.groupings import Grouping
from mixmi.inference.state import make_inputs
from tests.inference.regressions import BINS, EDGES, LINE, SCALE, equation, probabilities

ROOM = np.repeat(np.arange(11), [1, 6, 2, 3, 1, 5, 4, 2, 7, 3, 2])
SCHOOL = np.array([0, 0, 1, 2, 2, 2, 3, 4, 4, 5, 5])[ROOM]
LEVELS, FIRST = (SCHOOL, ROOM), [np.unique(g, return_index=True)[1] for g in (SCHOOL, ROOM)]
A, GRADE, KIND, PAY = range(4)
VISIT = np.arange(len(ROOM)) - FIRST[1][ROOM]
# Nobody comes to the fourth wave.
WAVE, PREVIOUS = VISIT + (VISIT > 2), np.where(VISIT > 0, np.arange(len(ROOM)) - 1, -1)
# The default's half-t priors give variances that a short chain on so few rows cannot reach.
TAME = [("dist.Gamma(0.5, (2 * scales[roles]) ** -2)", "dist.Gamma(3.0, 2.0 + 0 * scales[roles])")]


def chained(lagged):
    """Return each equation with its terms. Its varying ones are (term, linear predictor, role)."""
    one, a = (A, np.ones_like), (A, lambda x: 2.0 * (x == 1) - 1)
    kind, pay = (KIND, lambda x: x - 1.0), (PAY, LINE.take)
    last = [[(GRADE, lambda x: 2.0 * (x == 3) - 2 * (x == 5) + (x == 7))]] * lagged
    parts = [
        ("kind", "categorical", KIND, [[one], [one]], [[], []]),
        ("pay", "continuous", PAY, [[one], [kind], [a, kind]], [[(0, 0, 0)], [(0, 0, 0)]]),
        (
            "grade",
            "categorical",
            GRADE,
            [[one], [pay], *last, [kind]],
            [[(0, 0, 0), (1, 0, 1)], []],
        ),
    ]
    return [
        (
            replace(
                equation(name, family, (outcome,), terms),
                varying=tuple(np.array(own, np.int32).reshape(-1, 3).T for own in varying),
                level=0 if outcome == KIND else None,
                lagged=lagged and outcome == GRADE,
            ),
            terms,
        )
        for name, family, outcome, terms, varying in parts
    ]


def table_of(one, terms, values, cells):
    by_school, by_room = values["schools/varying"][SCHOOL].T, values["rooms/varying"][ROOM].T
    shifts = {
        "kind": 0 * ROOM,
        "pay": by_school[0] + by_room[0],
        "grade": by_school[1] + by_school[2] * LINE[cells[PAY]],
    }
    if one.lagged:
        cells = cells.copy()
        cells[GRADE] = np.select([VISIT == 0, VISIT == 3], [0, 6], 3) + cells[GRADE, PREVIOUS]
    coefs, baseline = (values[f"{one.name}/{site}"].astype(float) for site in ("coefs", "baseline"))
    return probabilities(one, coefs, baseline, terms, cells, np.outer([1, 0], shifts[one.name]))


def simulate(lagged, rng):
    size, values = len(ROOM), {}
    for name, first, width in zip(["schools", "rooms"], FIRST, (3, 1), strict=True):
        diagonal = rng.gamma(3.0, 1 / 2, width)
        covariance = stats.invwishart(width + 1, np.diag(diagonal)).rvs(random_state=rng)
        tril = np.linalg.cholesky(np.atleast_2d(covariance))
        drawn = {"diagonal": diagonal, "scale_tril": tril}
        drawn["varying"] = rng.normal(size=(len(first), width)) @ tril.T
        values |= {f"{name}/{site}": value for site, value in drawn.items()}
    cells = np.zeros((4, size), np.int16)
    cells[A] = np.arange(size) % 2
    for one, terms in chained(lagged):
        by_role, by_group = rng.gamma(6.0, 1.0, 5), rng.gamma(6.0, 1 / 6, 4)
        coefs = rng.normal(0, np.r_[1, (by_role[one.roles] * by_group)[1:]][one.groups] ** -0.5)
        baseline = rng.normal(size=one.baseline_size) * SCALE
        drawn = {"by_role": by_role, "by_group": by_group, "coefs": coefs, "baseline": baseline}
        values |= {f"{one.name}/{site}": value for site, value in drawn.items()}
        outcome = rng.multinomial(1, table_of(one, terms, values, cells)).argmax(1)
        cells[one.outcomes] = outcome if one.level is None else outcome[FIRST[0]][SCHOOL]
        for visit in range(1, VISIT.max() + 1) if one.lagged else ():
            outcome = rng.multinomial(1, table_of(one, terms, values, cells)).argmax(1)
            cells[GRADE, visit == VISIT] = outcome[visit == VISIT]

    hidden = rng.random(cells.shape) < [[0], [0.5 if lagged else 0.25], [0.4], [0.3]]
    hidden[KIND] = hidden[KIND, FIRST[0]][SCHOOL]
    given = np.where(hidden, -1, cells).astype(np.int16)
    start = np.where(hidden, np.array([[0], [-1], [1], [BINS // 2]], np.int16), given)
    if lagged:
        seen_later = [
            (~hidden[GRADE, row:] & (ROOM[row:] == ROOM[row])).any() for row in range(size)
        ]
        start[GRADE, hidden[GRADE] & seen_later] = 1
    start[PAY, hidden[PAY] & (start[GRADE] < 0)] = -1
    none = np.zeros((0, BINS), np.float32), np.zeros(0, np.int32)
    regressions = Regressions(
        tuple(one for one, _ in chained(lagged)),
        given,
        start,
        EDGES[None],
        np.zeros((size, 1)),
        (2, 3, 3),
        Incomplete(False, False, True, True),
        given=(A,),
        constants=(KIND,),
        first_rows=tuple(FIRST),
        covariates=(none, none),
    )
    groupings = tuple(
        Grouping(name, group, np.ones((1, size)), np.zeros((group.max() + 1, 0)))
        for name, group in zip(["schools", "rooms"], LEVELS, strict=True)
    )
    waves = Grouping("waves", WAVE, np.ones((1, size)), np.zeros((8, 0)), True, PREVIOUS)
    groupings += (waves,) * lagged
    empty = np.zeros((size, 0))
    data = Encoded(empty.astype(np.int8), np.zeros(0), (), np.array([empty, empty]), empty)
    truth = cells[:PAY].T, (EDGES.clip(-4, 4)[cells[PAY]] + 0.25)[:, None]
    return make_inputs(replace(data, regressions=regressions, groupings=groupings)), values, truth


def quantities(lagged, values, completed, inputs):
    codes, scores, *_ = completed
    cells, found = np.c_[codes, np.searchsorted(EDGES, scores, "right") - 1].T, []
    for one, terms in chained(lagged):
        at = cells[one.outcomes]
        chances = table_of(one, terms, values, cells)[np.arange(len(at)), at]
        found += [np.log(chances + 1e-300).sum(), at.sum(), *values[f"{one.name}/coefs"][:2, 0]]
    if lagged:
        found += [
            *values["grade/coefs"][2],
            (cells[GRADE] == cells[GRADE, PREVIOUS])[VISIT > 0].sum(),
        ]
    for name in ("schools", "rooms"):
        tril, varying = values[f"{name}/scale_tril"], values[f"{name}/varying"]
        found += [*(tril @ tril.T)[np.tril_indices(len(tril))], values[f"{name}/diagonal"][0]]
        found += [*varying[0], *(varying**2).sum(0)]
    return np.r_[found, values["schools/varying"][:, 0] @ cells[KIND, FIRST[0]]]
