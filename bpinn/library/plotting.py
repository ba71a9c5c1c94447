"""A result as a figure: the measurement, the estimate, its uncertainty and the residual."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from bpinn.library.view import Scale, Shown, View
from models.common.shapes import Values

_PANEL_INCHES = 3.1
_LEVELS = (0.1, 99.9)  # Percentiles, so that a hot pixel does not darken the rest.
_MOST_ASPECT = 4.0
_DECADES = 4  # Of complex samples, such as k-space, whose centre outshines the rest.
_TITLES = {"measurement": "Measurement", "mean": "Estimate", "phase": "Phase [rad]"}
_TITLES |= {"std": "Uncertainty (std)", "residual": "Residual"}
_COLOUR_MAPS = {"std": "magma", "residual": "RdBu_r", "phase": "twilight"}


class ResultFigure(Figure):
    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        """A notebook shows a cell's value, and then each open figure. This one is to show once."""
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return {}


def draw(figure: Figure, view: View, index: int | Sequence[int] | None, level: float) -> None:
    position = view.position(index)
    names = ("measurement", "mean", "std", "residual", "lower", "upper")
    shown = {name: one for name in names if (one := view.shown(name, position))}
    figure.set_layout_engine("constrained")
    if len(shown["mean"].scales) == 1:
        _draw_signal(figure, shown, level)
    else:
        _draw_pictures(figure, shown, position[-2:])
    if caption := view.caption(position):
        figure.suptitle(caption, fontsize="medium")


def _draw_signal(figure: Figure, shown: dict[str, Shown], level: float) -> None:
    figure.set_size_inches(3.5 * _PANEL_INCHES, 1.3 * _PANEL_INCHES)
    below = "residual" if "residual" in shown else "measurement"
    panels = figure.subplot_mosaic([["measurement", "mean"], [below, "mean"]])
    for name, axes in panels.items():
        _panel(axes, name, shown[name], ())
    if "std" in shown:
        positions, band = shown["mean"].scales[0].positions, f"{100 * level:.3g}% interval"
        ends = (shown["lower"].values, shown["upper"].values)
        panels["mean"].fill_between(positions, *ends, alpha=0.3, linewidth=0, label=band)
        panels["mean"].legend(frameon=False)


def _draw_pictures(figure: Figure, shown: dict[str, Shown], plane: tuple[int, ...]) -> None:
    mean = shown["mean"]
    if np.iscomplexobj(mean.values):
        shown = shown | {"phase": mean._replace(values=np.angle(mean.values))}
    names = [name for name in _TITLES if name in shown]
    rows, sizes = 2 if len(mean.scales) == 3 else 1, mean.values.shape
    heights = [_aspect(_section(mean, row, plane, sizes).scales) + 0.25 for row in range(rows)]
    figure.set_size_inches(1.15 * _PANEL_INCHES * len(names), 0.85 * _PANEL_INCHES * sum(heights))
    grid = figure.subplots(rows, len(names), squeeze=False, height_ratios=heights)
    for (row, column), axes in np.ndenumerate(grid):
        name = names[column]
        if row and len(shown[name].scales) < 3:
            axes.remove()
            continue
        section = _section(shown[name], row, plane, sizes)
        _panel(axes, name, section, _limits(name, shown[name].values))
        if len(shown[name].scales) == 3 and name == "mean":
            axes.set_title(f"{axes.get_title()}, {'zy'[row]} = {plane[row]}", fontsize="medium")


def _section(shown: Shown, axis: int, plane: tuple[int, ...], scene: tuple[int, ...]) -> Shown:
    """Across that axis of a volume, as far along as `plane` lies in the scene."""
    while len(shown.scales) > 2:
        share = (plane[axis] + 0.5) / scene[axis] if len(scene) == len(plane) + 1 == 3 else 0.5
        values = shown.values.take(int(share * shown.values.shape[axis]), axis)
        shown = Shown(values, [scale for n, scale in enumerate(shown.scales) if n != axis])
    return shown


def _panel(axes: Axes, name: str, shown: Shown, limits: tuple[float, ...]) -> None:
    title = _TITLES[name] + (" (magnitude)" if np.iscomplexobj(shown.values) else "")
    axes.set_title(title, fontsize="medium")
    axes.tick_params(labelsize="small")
    # The label comes from the user's file, and must not be read as a formula.
    axes.set_xlabel(shown.scales[-1].label, parse_math=False)
    if len(shown.scales) == 1:
        _line(axes, name, shown)
    else:
        _picture(axes, name, _section(shown, 0, (), ()), limits or _limits(name, shown.values))


def _line(axes: Axes, name: str, shown: Shown) -> None:
    positions, values = shown.scales[0].positions, _real(shown.values)
    style = {"linewidth": 1.3} if name == "mean" else {"linewidth": 0.7, "color": "0.3"}
    axes.plot(positions, values, **style)
    if len(positions) > 2 and (positions > 0).all() and positions[-1] > 10 * positions[0]:
        steps = np.diff(np.log(positions))
        axes.set_xscale("log" if np.allclose(steps, steps[0], rtol=0.05) else "linear")


def _picture(axes: Axes, name: str, shown: Shown, limits: tuple[float, ...]) -> None:
    values, (low, high) = _real(shown.values), limits
    is_colour = shown.is_colour and name in ("measurement", "mean")
    if is_colour:
        values = np.nan_to_num((values - low) / (high - low)).clip(0, 1)
    elif shown.is_colour:
        values = values.mean(-1)
    is_wide = name == "measurement" and np.iscomplexobj(shown.values) and not is_colour
    if is_wide:
        high = float(np.nanmax(values, initial=high))
        values = values.clip(low := high / 10**_DECADES)
    down, across = map(_edges, shown.scales)
    colours = _COLOUR_MAPS.get(name, "gray")
    colours = "magma" if name == "residual" and np.iscomplexobj(shown.values) else colours
    norm = None if is_colour else (LogNorm if is_wide else Normalize)(low, high)
    image = axes.imshow(values, colours, norm, extent=(*across, *down[::-1]), aspect="auto")
    axes.set_box_aspect(_aspect(shown.scales))
    if not is_colour:
        bar = axes.figure.colorbar(image, axes.inset_axes((1.03, 0, 0.04, 1)))
        bar.ax.tick_params(labelsize="small")


def _limits(name: str, values: Values) -> tuple[float, float]:
    if name == "phase":
        return -np.pi, np.pi
    some = _real(values.flat[:: 1 + values.size // 1_000_003])
    some = some[np.isfinite(some)] if np.isfinite(some).any() else np.zeros(1)
    low, high = map(float, np.percentile(some, _LEVELS))
    low, high = (low, high) if low < high else (float(some.min()), float(some.max()))
    if name == "residual" and not np.iscomplexobj(values):
        low = -(high := max(-low, high))
    low = 0.0 if name == "std" else low
    return (low, high) if low < high else (low - 1, low + 1)


def _real(values: Values) -> Values:
    return np.abs(values) if np.iscomplexobj(values) else values.astype(float)


def _edges(scale: Scale) -> tuple[float, float]:
    first, last = scale.positions[0], scale.positions[-1]
    half = (last - first) / (len(scale.positions) - 1) / 2 if last != first else 0.5
    return float(first - half), float(last + half)


def _aspect(scales: list[Scale]) -> float:
    """True to the lengths where both axes have one unit, unless that would leave a sliver."""
    is_metric = scales[0].label == scales[1].label
    down, across = (np.ptp(_edges(s)) if is_metric else len(s.positions) for s in scales)
    return float(np.clip(down / across, 1 / _MOST_ASPECT, _MOST_ASPECT / 2))
