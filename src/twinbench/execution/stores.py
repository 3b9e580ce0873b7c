"""Reads stores: whether one is whole, what it says of itself, and single arrays."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from twinbench.errors import InputError
from twinbench.execution.results import check_format, read_json
from twinbench.execution.zarr_files import read_chunk


def has_files(folder: Path, sizes: Mapping[str, int]) -> bool:
    """Whether each of these files is there, with its size."""
    try:
        return all((folder / name).stat().st_size == size for name, size in sizes.items())
    except (FileNotFoundError, NotADirectoryError):
        return False


def whole_attributes(store: Path) -> dict[str, Any] | None:
    """A store's attributes, or None if it is missing or damaged.

    Zarr reads a missing chunk as fill values, so the store lists its own files and their sizes.
    """
    attributes = check_format((read_json(store / "zarr.json") or {}).get("attributes", {}), store)
    return attributes if "files" in attributes and has_files(store, attributes["files"]) else None


def open_array(store: Path, name: str) -> Any:
    """An array of a whole store, to be indexed. With many chunks it stays on the disk. None if there is none."""
    folder = store / name
    try:
        metadata = json.loads((folder / "zarr.json").read_bytes())
        if metadata["chunk_grid"]["configuration"]["chunk_shape"] == metadata["shape"]:
            return read_chunk(folder, metadata)
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise InputError(f"{store} is damaged ({error}); delete it, and run the study again") from None
    import zarr  # Slow to import, and most studies never need it.

    return zarr.open_array(folder, mode="r")


def read_array(store: Path, name: str) -> NDArray[Any] | None:
    """All of an array, if the store has it."""
    array = open_array(store, name)
    return None if array is None else array[...]
