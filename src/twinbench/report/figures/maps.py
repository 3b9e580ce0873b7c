"""Pictures of one run: maps of a two-dimensional field, marginal densities, and an animation."""

from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image
from xarray import Dataset

from twinbench.arrays import Array, Indices

_MOST_FRAMES, _FRAME_MILLISECONDS = 24, 400
_MOST_PIXELS = 512  # Along a side of a map. A larger grid is thinned.
_MOST_MARGINALS = 8


def field_maps(run: Dataset) -> Figure | None:
    """Truth, mean, error, spread and the heaviest members at the last cycle, if the model is on a 2-D grid."""
    if "last_mean" not in run or not _on_grid(run):
        return None
    mean, spread = run["last_mean"].values, run["last_sd"].values
    states, errors = {"Mean": mean}, {}
    if "last_truth" in run:
        states = {"Truth": run["last_truth"].values, **states}
        errors["Mean − truth"] = mean - states["Truth"]
    limits = _colour_limits(next(iter(states.values())))
    if "last_members" in run:
        states |= {f"Member {number}": member for number, member in enumerate(run["last_members"].values, 1)}
    # The error and the spread share one range, so that they can be compared.
    reach = _colour_limits(np.abs([spread, *errors.values()]))[1]

    figure = Figure(figsize=(10, 5.6), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[1, 1.15]).ravel()
    axes = top.subplots(1, len(states), squeeze=False)[0]
    for panel, (title, values) in zip(axes, states.items(), strict=True):
        image = _map(panel, _field(run, values), title, limits)
    top.colorbar(image, ax=axes, shrink=0.7)
    *others, last = bottom.subplots(1, len(errors) + 1, squeeze=False)[0]
    for panel, (title, values) in zip(others, errors.items(), strict=True):
        bottom.colorbar(_map(panel, _field(run, values), title, (-reach, reach), "PuOr_r"))
    bottom.colorbar(_map(last, _field(run, spread), "Spread", (0, reach), "Oranges"))
    return figure


def marginal_densities(run: Dataset) -> Figure | None:
    """The weighted members at each traced variable, in the last cycle that was reached, with truth and observation."""
    if "trace_members" not in run or (cycles := _finite_cycles(run["trace_members"].values)).size == 0:
        return None
    last = run.isel(cycle=cycles[-1])
    members = last["trace_members"].values
    weights = last["trace_weights"].values if "trace_weights" in last else np.ones(len(members))
    if not weights.sum() > 0:  # A cycle with equal weights stores none.
        weights = np.ones(len(members))
    variables = run.attrs["traced"][:_MOST_MARGINALS]
    columns, rows = min(len(variables), 4), -(-len(variables) // 4)
    figure = Figure(figsize=(max(2.5 * columns, 5), 2.2 * rows + 0.4), layout="constrained")
    for index, variable in enumerate(variables):
        panel = figure.add_subplot(rows, columns, index + 1)
        _histogram(panel, members[:, index], weights)
        for name, colour, line in (("truth", "black", "-"), ("observation", "#d55e00", "--")):
            if f"trace_{name}" in last and np.isfinite(value := float(last[f"trace_{name}"][index])):
                panel.axvline(value, color=colour, linestyle=line, label=name)
        seen = "observed" if run.attrs["traced_is_observed"][index] else "unobserved"
        panel.set_title(f"{_place(run, variable)}, {seen}", fontsize="medium")
        panel.locator_params(nbins=4)
    figure.axes[0].set_ylabel(f"Density, cycle {cycles[-1] + 1}")
    marks = {line.get_label(): line for panel in figure.axes for line in panel.lines}
    if marks:
        figure.legend(handles=marks.values(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def animation(run: Dataset) -> bytes | None:
    """Truth beside mean over the cycles, as an animated WebP. It needs a 2-D grid and `save: moments`."""
    if "mean" not in run or not _on_grid(run) or (cycles := _finite_cycles(run["spread"].values)).size < 2:
        return None
    names = [name for name in ("truth", "mean") if name in run]
    shown = cycles[np.unique(np.linspace(0, len(cycles) - 1, _MOST_FRAMES).round().astype(int))]
    fields = np.array([[_field(run, run[name][cycle].values) for name in names] for cycle in shown])
    figure = Figure(figsize=(3 * len(names) + 0.8, 3.4), dpi=100, layout="constrained")
    canvas, axes = FigureCanvasAgg(figure), figure.subplots(1, len(names), squeeze=False)[0]
    limits = _colour_limits(fields[:, 0])
    images = [_map(panel, fields[0, at], names[at].title(), limits) for at, panel in enumerate(axes)]
    figure.colorbar(images[0], ax=axes, shrink=0.8)

    frames = []
    for cycle, moment in zip(shown, fields, strict=True):
        figure.suptitle(f"Cycle {cycle + 1}", fontsize="medium")
        for image, field in zip(images, moment, strict=True):
            image.set_data(field)
        canvas.draw()  # type: ignore[no-untyped-call]
        figure.set_layout_engine("none")  # Laid out once, so that the maps stand still.
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))  # type: ignore[no-untyped-call]
    film = BytesIO()
    frames[0].save(film, "WEBP", save_all=True, append_images=frames[1:], duration=_FRAME_MILLISECONDS, quality=75)
    return film.getvalue()


def _on_grid(run: Dataset) -> bool:
    return len(run.attrs.get("grid_shape") or ()) == 2


def _field(run: Dataset, values: Array) -> Array:
    rows, columns = run.attrs["grid_shape"]
    gap = -(-max(rows, columns) // _MOST_PIXELS)
    return values[: rows * columns].reshape(rows, columns)[::gap, ::gap].copy()


def _place(run: Dataset, variable: int) -> str:
    if not _on_grid(run):
        return f"Variable {variable}"
    y, x = divmod(variable, run.attrs["grid_shape"][1])
    return f"({x}, {y})"


def _finite_cycles(values: Array) -> Indices:
    return np.flatnonzero(np.isfinite(values).reshape(len(values), -1).all(axis=1))


def _colour_limits(values: Array) -> tuple[float, float]:
    """The range of all but the outliers. It is centred on 0 where the values have both signs."""
    low, high = np.quantile(values, [0.002, 0.998]).tolist()
    if low < 0 < high:
        return -max(-low, high), max(-low, high)
    return (low, high) if low < high else (low - 1, high + 1)


def _map(panel: Axes, field: Array, title: str, limits: tuple[float, float], colours: str = "") -> AxesImage:
    panel.set(title=title, xticks=[], yticks=[])
    panel.grid(False)
    colours = colours or ("RdBu_r" if limits[0] == -limits[1] else "viridis")
    return panel.imshow(field, colours, origin="lower", vmin=limits[0], vmax=limits[1])


def _histogram(panel: Axes, values: Array, weights: Array) -> None:
    """A collapsed ensemble is drawn as one narrow bar."""
    low, high = values.min(), values.max()
    margin = max(1e-3 * (high - low), 1e-6 * max(abs(low), abs(high))) or 1e-6
    bins = np.linspace(low - margin, high + margin, 2 + round(2 * len(values) ** (1 / 3)))
    panel.hist(values, bins.tolist(), weights=weights, density=True, color="#56b4e9")
