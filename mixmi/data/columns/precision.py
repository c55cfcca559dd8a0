"""The numbers that a column could have held, by its dtype and by the digits of its values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# Doubles hold every whole number up to here.
MAX_WHOLE = 2**53
MAX_DIGITS, MAX_DECIMALS = 13, 22


def number_type(dtype: Any) -> np.dtype[Any] | None:
    """Return the NumPy type behind a dtype of integers or floats, or None for any other."""
    plain = getattr(dtype, "numpy_dtype", dtype)
    if isinstance(plain, np.dtype) and (plain.kind in "iu" or plain in (np.float32, np.float64)):
        return plain
    return None


def within_type(numbers: NDArray[np.float64], dtype: np.dtype[Any]) -> NDArray[np.bool_]:
    """Return which numbers the type holds without overflow."""
    if dtype.kind == "f":
        return np.abs(numbers) <= float(np.finfo(dtype).max)
    info = np.iinfo(dtype)
    return (numbers >= max(info.min, 1 - MAX_WHOLE)) & (numbers <= min(info.max, MAX_WHOLE - 1))


@dataclass(frozen=True)
class Precision:
    """The numbers ``(origin + k * step) / scale`` of a dtype. With no step, all that it has."""

    dtype: np.dtype[Any]
    scale: float = 1.0
    origin: int = 0
    step: int = 0

    @classmethod
    def of(
        cls, values: NDArray[np.float64], dtype: np.dtype[Any], per_unit: int = 0
    ) -> "Precision":
        """Find the coarsest even grid that holds the values, but for errors in their last bit.

        It is one of decimals or, as for the seconds of a day, of so many parts ``per_unit``.
        """
        largest = float(np.abs(values).max())
        tolerance = float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0

        def whole(numbers: NDArray[np.float64], tolerance: float) -> bool:
            return bool((np.abs(numbers - np.round(numbers)) <= tolerance * np.abs(numbers)).all())

        scales = [10.0**decimals for decimals in range(MAX_DECIMALS + 1)]
        for scale in [float(per_unit)] * bool(per_unit) + scales:
            if largest * scale >= (10**MAX_DIGITS if scale > 1 else MAX_WHOLE):
                continue
            if whole(values[:100] * scale, tolerance) and whole(values * scale, tolerance):
                units = np.round(values * scale).astype(np.int64)
                return cls(dtype, scale, int(units[0]), int(np.gcd.reduce(np.diff(units))))
        return cls(dtype)

    def rounded(self, numbers: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the nearest such numbers, with NaN for those that the dtype does not hold."""
        if self.step:
            steps = np.round((numbers * self.scale - self.origin) / self.step)
            numbers = (self.origin + steps * self.step) / self.scale
        numbers = np.where(within_type(numbers, self.dtype), numbers, np.nan)
        return numbers.astype(self.dtype).astype(float) if self.dtype.kind == "f" else numbers

    def labels(self, numbers: NDArray[np.float64]) -> pd.Index:
        """Return rounded numbers as the Python objects that a column's values are."""
        return pd.Index(numbers.astype(self.dtype).tolist(), dtype=object)


def written_like(numbers: pd.Index, examples: list[str]) -> list[str]:
    """Return numbers as text, with as many decimals as the examples have at least."""
    decimals = min(len(text.lower().partition("e")[0].partition(".")[2]) for text in examples)
    texts = (np.format_float_positional(float(x), min_digits=decimals) for x in numbers)
    return [text.removesuffix(".") for text in texts]
