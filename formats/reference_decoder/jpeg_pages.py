"""The pages of jpeg.md: from coefficients to samples."""

import numpy as np

from .conventions import Array, ceil_div
from .jpeg_body import Mosaic
from .jpeg_taps import ZIGZAG

COSINES = np.cos(np.outer(np.arange(8), 2 * np.arange(8) + 1) * np.pi / 16) / 2
COSINES[0] /= np.sqrt(2)
PATTERNS = np.array([np.outer(COSINES[v], COSINES[u]) for u, v in ZIGZAG])
"""The 8 by 8 samples that a 1 in each band stands for."""
FROM_YCC = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]])


def enlarge_rows(samples: Array, height: int, factor: int, largest: int) -> Array:
    """Interpolate linearly between the centres of the rows that lie in the page."""
    last = ceil_div(height * factor, largest) - 1
    y = np.clip((np.arange(height) + 0.5) * factor / largest - 0.5, 0, last)
    above, share = y.astype(int), y[:, None] % 1
    return np.asarray((1 - share) * samples[above] + share * samples[np.minimum(above + 1, last)])


def page_at(mosaic: Mosaic, grids: list[Array], cell: int, height: int, width: int) -> Array:
    (y, x), middle, channels = mosaic.corner(cell), 1 << mosaic.precision - 1, []
    rows, columns = ceil_div(height, 8 * mosaic.Vmax), ceil_div(width, 8 * mosaic.Hmax)
    for grid, c in zip(grids, mosaic.components, strict=True):
        blocks = grid[y * c.V : (y + rows) * c.V, x * c.H : (x + columns) * c.H] * np.array(c.steps)
        samples = np.einsum("yxb,bij->yixj", blocks, PATTERNS).reshape(8 * len(blocks), -1)
        samples = enlarge_rows(samples.clip(-middle, middle - 1), height, c.V, mosaic.Vmax)
        channels.append(enlarge_rows(samples.T, width, c.H, mosaic.Hmax).T)
    page, most = np.stack(channels, axis=-1), 2 * middle - 1
    if mosaic.ycc:
        page[..., :3] = page[..., :3] @ FROM_YCC.T
    page = np.rint(page + middle).clip(0, most)
    if len(channels) == 4:
        page = np.where(np.array([mosaic.ycc] * 3 + [False]) != mosaic.inverted, most - page, page)
    return page.astype("u1" if mosaic.precision == 8 else "<u2")


def pages_of(mosaic: Mosaic, grids: list[Array]) -> list[Array]:
    if mosaic.shown == 1:
        return [page_at(mosaic, grids, 0, mosaic.page_height, mosaic.page_width)]
    cells = range(mosaic.count if mosaic.shown else 0)
    return [page_at(mosaic, grids, cell, mosaic.height, mosaic.width) for cell in cells]
