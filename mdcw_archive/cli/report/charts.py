"""The two charts, as inline SVG."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

WIDTH, HEIGHT = 480, 280
LEFT, RIGHT, TOP, BOTTOM = 56, 16, 12, 44
BINS_PER_DB = 4
MOST_BARS = 40
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


@dataclass(frozen=True)
class _Frame:
    across: tuple[float, float]
    up: tuple[float, float]

    def x(self, value: float) -> float:
        low, high = self.across
        return round(LEFT + (value - low) / (high - low) * (WIDTH - LEFT - RIGHT), 1)

    def y(self, value: float) -> float:
        low, high = self.up
        return round(HEIGHT - BOTTOM - (value - low) / (high - low) * (HEIGHT - TOP - BOTTOM), 1)

    def draw(self, marks: list[str], x_ticks: dict[float, str], x_name: str, y_name: str) -> str:
        parts = [f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{y_name} by {x_name}">']
        for value in _ticks(*self.up):
            y = self.y(value)
            parts.append(f'<path class="grid" d="M{LEFT} {y}H{WIDTH - RIGHT}"/>')
            parts.append(f'<text x="{LEFT - 6}" y="{y + 4}" text-anchor="end">{value:,}</text>')
        for place, label in x_ticks.items():
            parts.append(
                f'<text x="{self.x(place)}" y="{HEIGHT - BOTTOM + 16}" text-anchor="middle">{label}</text>'
            )
        parts.append(f'<text x="{(LEFT + WIDTH) // 2}" y="{HEIGHT - 6}" text-anchor="middle">{x_name}</text>')
        parts.append(
            f'<text transform="translate(12 {HEIGHT // 2}) rotate(-90)" text-anchor="middle">{y_name}</text>'
        )
        return "".join([*parts, *marks, "</svg>"])


def _ticks(low: float, high: float) -> range:
    """Choose about six round whole numbers between two values, to label an axis."""
    step = next(
        step for power in range(12) for base in (1, 2, 5) if (step := base * 10**power) * 7 > high - low
    )
    return range(math.ceil(low / step) * step, math.floor(high) + 1, step)


def histogram(spread: Counter[int]) -> str:
    merged = (max(spread) - min(spread)) // MOST_BARS + 1
    bars: Counter[int] = Counter()
    for place, count in spread.items():
        bars[place // merged] += count
    width = merged / BINS_PER_DB
    low, high = math.floor(min(bars) * width) - 1, math.ceil((max(bars) + 1) * width) + 1
    frame = _Frame((low, high), (0, max(bars.values())))
    marks = [
        f'<path class="bar" d="M{frame.x(bar * width)} {frame.y(0)}V{frame.y(count)}'
        f'H{frame.x((bar + 1) * width)}V{frame.y(0)}Z">'
        f"<title>{count:,} from {bar * width:g} dB</title></path>"
        for bar, count in sorted(bars.items())
    ]
    return frame.draw(marks, {tick: str(tick) for tick in _ticks(low, high)}, "PSNR (dB)", "files")


def curves(named: Sequence[tuple[str, Sequence[tuple[float, float]]]]) -> str:
    """Draw named curves of (bpp, dB) on a logarithmic rate. The first have the colours of their pictures."""
    points = [point for _, curve in named for point in curve]
    octaves = range(math.floor(math.log2(min(points)[0])), math.floor(math.log2(max(points)[0])) + 2)
    levels = [psnr for _, psnr in points]
    frame = _Frame((octaves[0], octaves[-1]), (math.floor(min(levels)), math.floor(max(levels)) + 1))
    marks = [
        f'<polyline class="curve" stroke="{COLOURS[index] if index < len(COLOURS) else "#bbb"}" points="'
        + " ".join(f"{frame.x(math.log2(bpp))},{frame.y(psnr)}" for bpp, psnr in curve)
        + f'"><title>{escape(name)}</title></polyline>'
        for index, (name, curve) in enumerate(named)
    ]
    labels = {
        float(power): f"{2**power}" if power >= 0 else f"1/{2**-power}"
        for power in octaves[:: len(octaves) // 10 + 1]
    }
    return frame.draw(marks[::-1], labels, "bits per pixel", "estimated PSNR (dB)")
