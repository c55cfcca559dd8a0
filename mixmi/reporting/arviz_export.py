"""The one module that knows ArviZ, whose 0.x and 1.x generations use different containers."""

import functools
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
        return xr.DataTree.from_dict({g: _without_slashes(d) for g, d in datasets.items()})
    with warnings.catch_warnings():
        # Its daily notice of the 1.x release is not about the user's run.
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        import arviz
    data = arviz.InferenceData(**datasets)
    if any("/" in name for arrays in groups.values() for name in arrays):
        # This container takes the sites' names as they are, but netCDF does not.
        data.to_netcdf = functools.partial(_to_netcdf, data)
    return data


def _without_slashes(dataset: Any) -> Any:
    """Rename "a/b", as `numpyro.handlers.scope` names a site, to "a.b": a slash marks a group."""
    taken, renamed = {*dataset.variables, *dataset.dims}, {}
    for name in sorted(name for name in taken if "/" in name):
        renamed[name] = name.replace("/", ".")
        while renamed[name] in taken:
            renamed[name] += "_"
        taken.add(renamed[name])
    return dataset.rename(renamed)


def _to_netcdf(data: Any, *arguments: Any, **options: Any) -> Any:
    renamed = {group: _without_slashes(data[group]) for group in data.groups()}
    return type(data)(attrs=data.attrs, **renamed).to_netcdf(*arguments, **options)
