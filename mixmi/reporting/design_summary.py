"""The lines of the summary that describe a design."""

from collections.abc import Iterator

import numpy as np

from mixmi.data.arguments import listed
from mixmi.data.columns.column import shown
from mixmi.data.designs.layout import Layout, Level, scattered_times
from mixmi.data.designs.levels import pairs_of
from mixmi.data.designs.refreshment import WOULD_STAY, Panel
from mixmi.data.survey.survey import Survey
from mixmi.inference.runtime.runs import Run


def describe_design(survey: Survey, run: Run, panel_alone: bool) -> Iterator[str]:
    """Yield the paragraphs that describe the design, if there is one."""
    if survey.panel and survey.source is not None:
        yield "Design: new rows of a panel with refreshment samples."
    elif survey.panel:
        yield from _refreshment(survey, survey.panel, run, panel_alone)
    if (layout := survey.layout) is None:
        return
    if layout.waves is not None:
        yield _panel(layout, survey.source is None)
    elif layout.outer:
        yield f"Design: {len(layout.levels)} nested levels."
    else:
        yield f"Design: {_sizes(layout.levels[-1])}."
    for at in range(len(layout.levels)) if layout.outer else ():
        yield _level(survey, layout, at)


def _sizes(level: Level, groups: str = "groups") -> str:
    sizes = np.bincount(level.group)
    return f"{len(sizes):,} {groups} of {sizes.min():,} to {sizes.max():,} rows"


def _level(survey: Survey, layout: Layout, at: int) -> str:
    level, depth = layout.levels[at], len(layout.levels)
    of_people = layout.waves is not None and at == depth - 1
    text = f"  {level.name}: {_sizes(level, 'people' if of_people else 'groups')}."
    if layout.waves is not None and not of_people:
        stays = np.bincount(layout.group[pairs_of(layout.group, level.group)[0]])
        text += f" People who change group: {np.sum(stays > 1):,}."
    if names := [c.name for c in survey.columns if c.constant and c.level % depth == at]:
        text += f" One value for each: {listed(names, 20)}."
    return text


def _panel(layout: Layout, fitted: bool) -> str:
    assert layout.waves is not None
    size = len(layout.labels)
    waves = [shown(wave).removesuffix(" 00:00:00") for wave in layout.waves]
    order = ", ".join(waves if len(waves) <= 12 else [*waves[:3], "...", *waves[-2:]])
    text = f"Design: {size:,} people at {len(waves)} waves: {order}."
    if layout.num_added:
        text += f" Rows added for missed waves: {layout.num_added:,}."
    elif (
        fitted
        and not (getattr(layout.design, "add_rows", False) or scattered_times(layout))
        and (absent := size * len(waves) - len(layout.group))
    ):
        text += f" Missed waves without a row: {absent:,}; add_rows would impute them too."
    if left := int((~layout.eligible).sum()):
        text += f" Rows that are not eligible, and keep their missing values: {left:,}."
    return text


def _refreshment(survey: Survey, panel: Panel, run: Run, panel_alone: bool) -> Iterator[str]:
    cohorts, modelled = panel.cohorts, WOULD_STAY in run.imputed[0]
    sizes = np.bincount(cohorts.entry, minlength=len(cohorts.labels))
    text = f"Design: a panel of {sizes[0]:,} from {shown(cohorts.labels[0])}, with refreshment."
    if len(sizes) > 2:
        text += f" Leavers were {'' if cohorts.asked_again else 'not '}asked again, and"
        text += f" refreshment samples were {'' if cohorts.followed_up else 'not '}followed up."
    if repeated := sum(item.earlier >= 0 for item in panel.items):
        text += f" Columns that repeat an earlier question: {repeated}."
    yield text
    for wave, label in enumerate(cohorts.labels[1:], 1):
        asked = cohorts.stayed[cohorts.stayed[:, wave - 1] >= 0, wave - 1]
        text = f"  {shown(label)}: {asked.mean():.0%} of the {len(asked):,} asked responded."
        if not sizes[wave]:
            text += " With no refreshment sample, attrition is taken to be at random."
        else:
            text += f" The refreshment sample has {sizes[wave]:,}"
            if modelled:
                share = np.mean([cells[WOULD_STAY][wave - 1] for cells in run.imputed])
                text += f", of whom the model expects that {share:.0%} would have responded"
            text += "."
        if gone := int((~cohorts.eligible[:, wave]).sum()):
            text += f" Not eligible: {gone:,}."
        yield text
    if not modelled:
        yield "This model ignores who responded, and so corrects no nonignorable attrition."
    yield _largest_shift(survey, panel, run)
    if run.per_draw > 1:
        yield f"Each draw of the parameters gave {run.per_draw} imputations."
    if panel_alone:
        yield "The frames hold the panel alone."


def _largest_shift(survey: Survey, panel: Panel, run: Run) -> str:
    """Say where the imputed answers of a wave's leavers are furthest from the observed ones."""
    most, text = -1.0, "Nobody left."
    for item in (item for item in panel.items if item.wave > 1):
        column, stayed = item.column, panel.cohorts.stayed[:, item.wave - 2]
        if not (left := stayed[column.gaps] == 0).any():
            continue
        drawn = np.concatenate([item.levels(cells[column.name][left]) for cells in run.imputed])
        leavers = np.bincount(drawn[drawn >= 0], minlength=item.num_levels) / max(
            (drawn >= 0).sum(), 1
        )
        observed = item.levels(survey.codes_of(column)[stayed == 1])
        counts = np.bincount(observed + 1, minlength=len(leavers) + 1)
        stayers = counts[1:] / max(counts[1:].sum(), 1)
        if counts[1:].any() and (shifts := np.abs(leavers - stayers)).max() > most:
            most, at = shifts.max(), int(shifts.argmax())
            text = (
                f"Leavers differ most in {column.name}={item.labels[at]}: {leavers[at]:.0%} as "
                f"imputed, against {stayers[at]:.0%} of stayers. .attrition() has all margins."
            )
    return text
