"""Taking the equations' outcomes out of a mixture's arrays."""

from dataclasses import replace

import jax
import numpy as np

from mixmi.data.equations.guessing import first_guess
from mixmi.data.equations.variables import MOST_BINS, variables_of
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded import Encoded
from mixmi.encoded.equations import Incomplete, Regressions


def with_regressions(data: Encoded, survey: Survey, codes: Codes) -> Encoded:
    """Return the arrays of the other columns, with those of the equations as ``regressions``."""
    variables, num_items = variables_of(survey), data.num_items
    cells = np.zeros((num_items + data.num_amounts, data.num_rows), np.int16)
    cells[:num_items] = np.asarray(data.codes).T
    edges = np.full((data.num_amounts, MOST_BINS + 1), np.inf)
    for variable in (variable for variable in variables if variable.continuous):
        cells[variable.position] = variable.cells(codes[variable.column.name])
        edges[variable.position - num_items, : len(variable.edges)] = variable.edges

    outcomes = [at for equation in survey.equations for at in equation.outcomes]
    sources = {at for e in survey.equations for at in e.sources[e.factors[e.factors > 0]].tolist()}
    needed = [variable for variable in variables if variable.position in {*sources, *outcomes}]
    start, positions = cells.copy(), [variable.position for variable in needed]
    start[positions] = first_guess(needed, cells[positions])
    lacking = {at for at in sources if (cells[at] < 0).any()}
    incomplete = Incomplete(
        items=any(at < num_items for at in lacking - {*outcomes}),
        scores=any(at >= num_items for at in lacking - {*outcomes}),
        outcomes=bool(lacking & {*outcomes}),
        mixture=bool((np.delete(cells, outcomes, 0) < 0).any()),
    )
    regressions = jax.device_put(
        Regressions(survey.equations, cells, start, edges, data.quantiles, data.levels, incomplete)
    )

    items, continuous = regressions.items, regressions.continuous - num_items
    kept = {
        "codes": np.asarray(data.codes)[:, items],
        "shares": np.asarray(data.shares)[np.isin(np.repeat(range(num_items), data.levels), items)],
    }
    for name in ("bounds", "quantiles", "values"):
        kept[name] = np.asarray(getattr(data, name))[..., continuous]
    return replace(
        data,
        levels=tuple(data.levels[at] for at in items),
        possible=tuple(
            (tuple(np.searchsorted(items, tied).tolist()), boxes) for tied, boxes in data.possible
        ),
        regressions=regressions,
        **jax.device_put(kept),
    )
