"""A chart as data. Pages draw it as SVG that fits any width; `Fit.plot` draws it in matplotlib."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mixcore.spec.base import Floats

Style = Literal["bars", "hollow", "band", "area", "line", "thin", "dots", "points", "rings"]

# Okabe and Ito's colours, which stay apart for colour-blind readers, and two more.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#8c6bd1", "#9a9a20")
_EXTENT = 2000
_NAMES_WIDTH = 44


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    log: bool = False
    whole: bool = False
    """Whether ticks fall only on whole numbers."""
    names: Sequence[str] = ()
    """What the whole numbers from 0 stand for, on an axis of categories."""

    @classmethod
    def around(
        cls, label: str, values: ArrayLike, log: bool = False, whole: bool = False
    ) -> "Axis":
        scaled = np.log(values) if log else np.asarray(values, dtype=float)
        scaled = scaled[np.isfinite(scaled)]
        low, high = (float(scaled.min()), float(scaled.max())) if scaled.size else (0.0, 0.0)
        margin = max((high - low) / 25, abs(low) * 1e-14) if high > low else abs(low) / 100 or 1.0
        margin = max(margin, 0.5) if whole else margin
        if log:
            return cls(label, math.exp(low - margin), math.exp(min(high + margin, 709)), log)
        return cls(label, low - margin, high + margin, whole=whole)

    def share(self, values: ArrayLike) -> Floats:
        """How far along the axis each value lies, from 0 to 1."""
        points = np.array([self.low, self.high, *np.ravel(values)], dtype=float)
        points = np.log(np.maximum(points, 1e-320)) if self.log else points
        return (points[2:] - points[0]) / (points[1] - points[0])

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Round values, as their shares of the axis and their labels."""
        if self.names:
            shown = range(0, len(self.names), -(-len(self.names) // most))
            values, most_characters = (
                [float(at) for at in shown],
                max(_NAMES_WIDTH // len(shown), 4),
            )
            labels = [_shortened(self.names[at], most_characters) for at in shown]
        elif self.log and self.high > 12 * self.low:
            first, last = math.ceil(math.log10(self.low)), math.floor(math.log10(self.high))
            values = [10.0**power for power in range(first, last + 1, (last - first) // most + 1)]
            if len(values) < 3:
                values = [lead * 10.0**p for p in range(first - 1, last + 1) for lead in (1, 3)]
            labels = [f"{value:,g}" for value in values]
        else:
            rough = max((self.high - self.low) / most, 1 if self.whole else 0)
            power = 10.0 ** math.floor(math.log10(rough))
            step = next(power * lead for lead in (1, 2, 5, 10) if power * lead >= rough)
            start, stop = math.ceil(self.low / step), math.floor(self.high / step)
            values = [index * step for index in range(start, stop + 1)]
            labels = [_tick_label(value, step) for value in values]
        shares = self.share(values).tolist()
        ticks = [tick for tick in zip(shares, labels, strict=True) if -1e-9 <= tick[0] <= 1 + 1e-9]
        return ticks[::2] if sum(len(label) for _, label in ticks) > 9 * most else ticks


def _shortened(name: str, most_characters: int) -> str:
    return name if len(name) <= most_characters else name[: most_characters - 1] + "\u2026"


def _tick_label(value: float, step: float) -> str:
    if value == 0:
        return "0"
    place = math.floor(math.log10(step) + 1e-9)
    if -5 <= place <= 5:
        return f"{value:,.{max(0, -place)}f}"
    return f"{value:.{max(0, math.floor(math.log10(abs(value)) + 1e-9) - place)}e}"


@dataclass(frozen=True)
class Layer:
    """A run of points, broken wherever one is NaN. Bars, bands and areas are closed outlines."""

    style: Style
    x: ArrayLike
    y: ArrayLike
    colour: int | None = None
    """A place in the palette; None is the colour of text."""
    label: str = ""


@dataclass(frozen=True)
class Chart:
    description: str
    x: Axis
    y: Axis
    layers: Sequence[Layer] = field(default_factory=list)

    @property
    def keys(self) -> int:
        """How many entries the chart's legend has."""
        return sum(bool(layer.label) for layer in self.layers)

    def path(self, layer: Layer) -> str:
        """A layer as SVG path data, in a square of side 2000."""
        across = np.clip(self.x.share(layer.x), -1, 2) * _EXTENT
        down = (1 - np.clip(self.y.share(layer.y), -1, 2)) * _EXTENT
        steps, command = [], "M"
        for x, y in zip(across.tolist(), down.tolist(), strict=True):
            if math.isnan(x + y):
                command = "M"
            elif layer.style in ("dots", "points", "rings"):
                steps.append(f"M{x:.0f} {y:.0f}h.1")
            else:
                steps.append(f"{command}{x:.0f} {y:.0f}")
                command = "L"
        return "".join(steps)


def bars(
    left: ArrayLike,
    right: ArrayLike,
    heights: ArrayLike,
    colour: int | None = None,
    label: str = "",
    base: ArrayLike = 0,
) -> Layer:
    base, gap = np.broadcast_to(base, np.shape(heights)), np.full(np.shape(heights), np.nan)
    x = np.column_stack([left, left, right, right, gap])
    y = np.column_stack([base, heights, heights, base, gap])
    return Layer("bars", x.ravel(), y.ravel(), colour, label)


def whiskers(x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Layer:
    gap = np.full(np.shape(x), np.nan)
    return Layer("line", np.repeat(x, 3), np.column_stack([lower, upper, gap]).ravel())
