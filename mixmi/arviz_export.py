"""The one module that knows ArviZ, whose 0.x and 1.x generations use different containers."""

import warnings
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray


def to_arviz(
    groups: dict[str, dict[str, NDArray[Any]]], axes: dict[str, tuple[str, list[str]]]
) -> Any:
    """Return arrays by chain and draw as ArviZ's container. ``axes`` labels some third axes."""
    import xarray as xr

    datasets = {}
    for group, arrays in groups.items():
        variables, coords = {}, dict[str, Any]()
        for name, array in arrays.items():
            dims = [f"{name}_dim_{i}" for i in range(array.ndim - 2)]
            if name in axes:
                dims[0], coords[axes[name][0]] = axes[name]
            coords |= {"chain": np.arange(array.shape[0]), "draw": np.arange(array.shape[1])}
            variables[name] = (["chain", "draw", *dims], array.copy())
        if variables:
            datasets[group] = xr.Dataset(variables, coords, {"inference_library": "mixmi"})
    if not version("arviz").startswith("0."):
        return xr.DataTree.from_dict(datasets)
    with warnings.catch_warnings():
        # Its daily notice of the 1.x release is not about the user's run.
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        import arviz
    return arviz.InferenceData(**datasets)
