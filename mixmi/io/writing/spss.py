"""Writing SPSS files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed
from mixmi.io.dates import zone_warnings
from mixmi.io.names import cut_bytes
from mixmi.io.values import refuse
from mixmi.io.writing.variables import Variable, as_variables

STRING_BYTES, LABEL_BYTES, VALUE_LABEL_BYTES = 32_767, 256, 120
# The largest doubles stand for the system-missing value, LOWEST and HIGHEST.
_RESERVED = np.nextafter(np.finfo(float).max, 0)
# Each kind of date's display format, without and with milliseconds.
_DATES = {"d": ["DATE11"], "c": ["DATETIME20", "DATETIME24.3"], "time": ["TIME8", "TIME12.3"]}


def write_spss(frames: Iterable[pd.DataFrame], path: Path, attrs: Mapping[Any, Any]) -> list[str]:
    """Write the frames for SPSS's own pooling, and return warnings."""
    import pyreadstat

    variables = as_variables(frames, "sav", attrs)
    padded = [variable.column for variable in variables if _check_texts(variable)]
    value_labels = {
        v.name: {code: cut_bytes(text, VALUE_LABEL_BYTES) for code, text in v.value_labels.items()}
        for v in variables
        if v.value_labels
    }
    nominal = ["Imputation_", *(name for name, labels in value_labels.items() if len(labels) > 1)]
    try:
        pyreadstat.write_sav(
            pd.DataFrame({v.name: _cells(v) for v in variables}, copy=False),
            path,
            column_labels={v.name: cut_bytes(v.label, LABEL_BYTES) or None for v in variables},
            variable_value_labels=value_labels | {"Imputation_": {0: "Original data"}},
            variable_measure=dict.fromkeys(nominal, "nominal"),
            variable_format={v.name: _display(v) for v in variables if v.strings is None},
            row_compress=True,
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise ValueError(f"The data cannot be written as .sav: {error}. Write .csv.") from error
    warnings = zone_warnings((v.column for v in variables if v.zoned), "SPSS")
    if padded:
        warnings.append(f"SPSS ignores the spaces at the end of answers in {listed(padded)}.")
    return warnings


def _check_texts(variable: Variable) -> bool:
    """Refuse text that SPSS would lose, and return whether any ends in a space."""
    texts = variable.strings or list(variable.value_labels.values())
    if any(text and not text.strip(" ") for text in texts):
        refuse(variable.column, "an answer of spaces only, which SPSS cannot keep")
    if any(len(text.encode()) > STRING_BYTES for text in texts):
        refuse(variable.column, f"text of more than the {STRING_BYTES:,} bytes that SPSS keeps")
    return any(text.endswith(" ") for text in texts)


def _cells(variable: Variable) -> Any:
    if variable.strings is not None:
        return pd.Series(np.array(variable.strings, object)[variable.data], dtype=object)
    if ((abs(variable.data) >= _RESERVED) & np.isfinite(variable.data)).any():
        refuse(variable.column, "the largest number, which is missing in SPSS")
    return variable.data / 1000 if variable.unit else variable.data


def _display(variable: Variable) -> str:
    numbers = variable.data[np.isfinite(variable.data)]
    if variable.unit:
        return _DATES[variable.unit][bool((numbers % 1000).any())]
    width = min(max(len(f"{abs(numbers).max(initial=0):.0f}") + 4, 8), 20)
    return f"F{width}.{0 if (numbers == np.floor(numbers)).all() else 2}"
