"""The numeric variables of a NetCDF file."""

import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from twinbench.arrays import Array
from twinbench.errors import InputError

MAX_VALUES = 250_000_000
_LOCK = threading.Lock()  # The NetCDF library is not safe for threads.


@dataclass(frozen=True)
class Variable:
    """Unpacked values, with NaN for those that are missing or were never written."""

    dimensions: tuple[str, ...]
    values: Array
    units: str


def read_variables(path: Path) -> dict[str, Variable]:
    """Names of variables and dimensions are put in lower case."""
    import netCDF4

    try:
        with _LOCK, netCDF4.Dataset(path) as dataset:
            numeric = {name: item for name, item in dataset.variables.items() if np.dtype(item.dtype).kind in "fiub"}
            if sum(int(item.size) for item in numeric.values()) > MAX_VALUES:
                raise InputError(f"{path}: the file holds more than the limit of {MAX_VALUES:,} values")
            return {
                name.lower(): Variable(
                    tuple(dimension.lower() for dimension in item.dimensions),
                    np.ma.filled(np.ma.asarray(item[...]).astype(np.float64), np.nan),
                    str(getattr(item, "units", "")),
                )
                for name, item in numeric.items()
            }
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read as NetCDF: {getattr(error, 'strerror', error)}") from None
