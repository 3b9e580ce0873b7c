"""Real observations, from CSV or NetCDF."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from twinbench.arrays import Array, Indices, Mask
from twinbench.errors import InputError
from twinbench.inputs.files import kind_of, mistake, quoted
from twinbench.inputs.netcdf import Variable, read_variables
from twinbench.inputs.numbers import NumberReader, is_missing, is_number
from twinbench.inputs.rows import SEPARATORS, read_lines, split_line, split_rows

MAX_STEP = 100_000_000
MAX_TITLE_LINES = 200
REQUIRED = ("step", "variable", "value")
COLUMNS = (*REQUIRED, "variance")
# Left unread, a column with one of these names would give the observations the wrong errors in silence.
_LIKE_VARIANCE = re.compile(r"var|vari[ae]?n[a-z]*|.*[ _-]variance|error|err|sd|std|stdev|sigma|uncertainty")

Columns = dict[str, Array]
Place = Callable[[int], str]


@dataclass(frozen=True)
class ObservationTable:
    """A row for each observation, sorted by step, then variable. `value` and `variance` are NaN where not given."""

    step: Indices
    variable: Indices
    value: Array
    variance: Array

    @property
    def cycles(self) -> int:
        """How many observation times there are."""
        return len(np.unique(self.step))


def read_observations(path: Path, size: int) -> ObservationTable:
    """The observations in a file. `size` is the number of things that can be observed."""
    kind = kind_of(path)
    if kind not in ("text", "netcdf"):
        raise InputError(f"{path}: observations are read from CSV or NetCDF; save the file as one of those")
    columns, place = _from_netcdf(path) if kind == "netcdf" else _from_text(path)
    step, variable, value = (columns[name] for name in REQUIRED)
    variance = columns.get("variance", np.full(len(step), np.nan))

    def refuse(wrong: Mask, values: Array, cause: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(f"{path}, {place(row)}: {cause.format(f'{values[row]:.15g}')}")

    for name in ("step", "variable"):
        refuse(np.isnan(columns[name]), step, f"the {name} is missing")
        refuse(columns[name] != np.round(columns[name]), columns[name], name + " {} is not a whole number")
    refuse(step < 1, step, "step {} is out of range: step 1 is the first, one model step after the start")
    refuse(step > MAX_STEP, step, f"step {{}} is past the limit of {MAX_STEP:,}; count model steps from the start")
    outside = (variable < 0) | (variable >= size)
    refuse(outside, variable, f"variable {{}} is out of range: they are numbered from 0 to {size - 1}")
    refuse(np.isinf(value), value, "value {} is not a finite number")
    refuse(
        ~np.isnan(value) & ((variance <= 0) | np.isinf(variance)), variance, "variance {} must be above 0 and finite"
    )
    if np.isnan(value).all():
        raise InputError(f"{path}: the file holds no observed values")

    order = np.lexsort((variable, step))
    repeats = np.flatnonzero((np.diff(step[order]) == 0) & (np.diff(variable[order]) == 0))
    if len(repeats):
        first, second = order[repeats[0] : repeats[0] + 2]
        raise InputError(
            f"{path}, {place(second)}: a second value for step {step[first]:.0f} and variable {variable[first]:.0f}; "
            f"the first is at {place(first)}"
        )
    return ObservationTable(
        step[order].astype(np.int64), variable[order].astype(np.int64), value[order], variance[order]
    )


def _column_name(cell: str) -> str:
    """'Value (m)', '# step' and 'STEPS' name the columns that they seem to."""
    name = re.split(r"[(\[（]", cell)[0].strip("#' \t").lower()
    return name[:-1] if name.endswith("s") and name[:-1] in COLUMNS else name


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's line, its separator, and its names."""
    headers = [
        (number, separator, [_column_name(cell) for cell in split_line(line.lstrip("# "), separator)])
        for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1)
        for separator in SEPARATORS
    ]

    def likeness(header: tuple[int, str, list[str]]) -> tuple[int, bool, bool]:
        # A title or a comment may mention the columns too.
        number, separator, names = header
        following = (split_line(line, separator) for line in lines[number : number + 5])
        cells = next((cells for cells in following if any(map(is_number, cells))), [])
        return len(set(REQUIRED) & set(names)), len(cells) == len(names), not lines[number - 1].startswith("#")

    named = [header for header in headers if set(REQUIRED) & set(header[2])]
    if not named:
        raise InputError(f"{path}: no header names the columns step, variable and value")
    # Among equals, the separator that is tried first; then the line nearest the data.
    number, separator, names = max(named, key=lambda h: (likeness(h), -SEPARATORS.index(h[1]), -h[0]))
    for name in COLUMNS:
        if names.count(name) > 1:
            raise mistake(path, number, f"two columns are named '{name}'")
    _check_names(f"{path}, line {number}", "column", names)
    return number, separator, names


def _check_names(where: str, kind: str, names: list[str]) -> None:
    for name in REQUIRED:
        if name not in names:
            found = ", ".join(map(quoted, names[:12]))
            raise InputError(f"{where}: there is no {kind} '{name}'; step, variable and value are needed, not {found}")
    for name in names if "variance" not in names else []:
        if _LIKE_VARIANCE.fullmatch(name):
            raise InputError(
                f"{where}: the {kind} {quoted(name)} would not be read. Name it 'variance' if it holds error variances "
                "(square standard deviations first), or else remove it"
            )


def _from_text(path: Path) -> tuple[Columns, Place]:
    lines = read_lines(path)
    header, separator, names = _find_header(path, lines)
    positions = {name: names.index(name) for name in COLUMNS if name in names}
    width = max(position for position, name in enumerate(names) if name) + 1
    least = len(names) if separator == " " else max(positions[name] for name in REQUIRED) + 1
    rows: list[tuple[int, list[str]]] = []
    for line, cells in split_rows(path, lines, separator, start=header):
        # A row of units may follow the header, and files joined end to end repeat it.
        words = not any(map(is_number, cells))
        if words and (not rows or all(map(is_missing, cells)) or [_column_name(cell) for cell in cells] == names):
            continue
        if len(cells) < least or any(cells[width:]):
            hint = "; with decimal commas, separate the cells by semicolons" * (separator == "," and len(cells) > width)
            raise mistake(path, line, f"the row has {len(cells)} cells, but the header has {width}{hint}")
        rows.append((line, cells + [""] * (width - len(cells))))
    numbers = NumberReader(path, separator, (cells[at] for _, cells in rows for at in positions.values()))
    table = np.array([[numbers.read(cells[at], line, name) for name, at in positions.items()] for line, cells in rows])
    table = table.reshape(len(rows), len(positions))
    return dict(zip(positions, table.T, strict=True)), lambda row: f"line {rows[row][0]}"


def _from_netcdf(path: Path) -> tuple[Columns, Place]:
    """Either four lists along one dimension, or a table value(step, variable)."""
    found = read_variables(path)
    tables = [name for name, item in found.items() if set(item.dimensions) == {"step", "variable"}]
    if "value" not in found and len(others := [name for name in tables if name != "variance"]) == 1:
        found["value"] = found.pop(others[0])
    if "value" in found and "variable" not in found and "variable" in found["value"].dimensions:
        count = found["value"].values.shape[found["value"].dimensions.index("variable")]
        found["variable"] = Variable(("variable",), np.arange(count, dtype=np.float64), "")
    _check_names(str(path), "numeric variable", list(found))
    if " since " in found["step"].units:
        raise InputError(f"{path}: 'step' holds times ({found['step'].units}); it must count model steps")
    dimensions, shape = found["value"].dimensions, found["value"].values.shape

    def beside_values(name: str) -> Array:
        own, values = found[name].dimensions, found[name].values
        if not set(own) <= set(dimensions) or len(set(own)) < len(own):
            raise InputError(f"{path}: '{name}' has the dimensions {own}, but 'value' has {dimensions}")
        values = values.transpose([own.index(dimension) for dimension in dimensions if dimension in own])
        absent = [axis for axis, dimension in enumerate(dimensions) if dimension not in own]
        return np.broadcast_to(np.expand_dims(values, absent), shape).ravel()

    def place(row: int) -> str:
        return f"value[{', '.join(map(str, np.unravel_index(row, shape)))}]"

    return {name: beside_values(name) for name in COLUMNS if name in found}, place
