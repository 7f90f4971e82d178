"""The experiments' pictures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .study import Row, grouped, spread

_LINES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777", "#882255")
_MARKERS = "os^Dv<>"
_CELLS = ("#d0d0d0", "#009e73", "#d55e00", "#ffffff", "#404040")


def curves(
    rows: Sequence[Row], series: str, x: str, x_label: str, panels: Mapping[str, str]
) -> Figure:
    """Means over seeds with a band of one deviation. A series that has no `x` is a level line."""
    figure = Figure(figsize=(2.6 + 4 * len(panels), 3.6), layout="constrained")
    ticks = sorted({row[x] for row in rows} - {None})
    for axes, (key, label) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        for k, ((name,), group) in enumerate(grouped(rows, series).items()):
            points = grouped(group, x)
            mean, deviation = np.transpose([spread(seeds, key) for seeds in points.values()])
            style: dict[str, Any] = {"marker": _MARKERS[k % len(_MARKERS)], "markersize": 4}
            at = [value for (value,) in points]
            if at == [None]:
                at, style = [ticks[0], ticks[-1]], {"linestyle": "--", "marker": "_"}
                mean, deviation = mean.repeat(2), deviation.repeat(2)
            colour = "black" if name == "oracle" else _LINES[k % len(_LINES)]
            axes.plot(at, mean, color=colour, label=name, **style)
            band = np.clip([mean - deviation, mean + deviation], 0, 100)
            axes.fill_between(at, *band, color=colour, alpha=0.12, linewidth=0)
        axes.set(xlabel=x_label, ylabel=label, xticks=ticks)
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def confusion_maps(
    maps: Mapping[str, Any], extent: Sequence[float], labels: Sequence[str], title: str
) -> Figure:
    """Each map holds 2 * (called safe) + (is safe), or 4 in the failure set, with x first."""
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    for axes, (name, cells) in zip(
        figure.subplots(len(maps), sharex=True), maps.items(), strict=True
    ):
        style = {"cmap": ListedColormap(_CELLS), "vmin": 0, "vmax": 4, "interpolation": "nearest"}
        axes.imshow(cells.T, origin="lower", extent=extent, aspect="auto", **style)
        axes.set_title(name, fontsize=10)
        axes.set_ylabel(labels[1], parse_math=False)
    axes.set_xlabel(labels[0], parse_math=False)
    names = (
        "both unsafe",
        "only the reference safe",
        "only the reference unsafe",
        "both safe",
        "failure set",
    )
    keys = [
        Patch(facecolor=colour, edgecolor="#777777", label=name)
        for colour, name in zip(_CELLS, names, strict=True)
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    figure.suptitle(title, fontsize=10, parse_math=False)
    return figure
