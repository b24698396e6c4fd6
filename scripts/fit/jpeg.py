"""Fit the priors of the coder of JPEG coefficients, and print jpeg.txt.

It takes a folder of JPEG files, of which only those named in FITTED are used, and a folder of PNG
photographs, which are saved as JPEG at several qualities. The priors are part of the format. Those in use
come from jpeg/files and images/photos of the corpus.
"""

import io
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image

from mdcw_archive.codec.dct import tiles
from mdcw_archive.codec.dct.model import KEPT_BITS, PRIOR_BITS, Priors, model_for, scale_taps_by_prior
from mdcw_archive.codec.dct.mosaic import BANDS, Component
from mdcw_archive.codec.kernels.dct import COUNTS_SHAPE, FLAGS_SHAPE
from mdcw_archive.extent import Store
from mdcw_archive.picture import Array
from mdcw_archive.sources.jpeg.splitting import Split
from mdcw_archive.sources.source import SourceFile

FITTED = (
    "Apple_iPhone_6.jpg", "Canon_EOS_7D.jpg", "FujiFilm_FinePix_F40fd.jpg", "Kodak_PIXPRO_FZ201.jpg",
    "Nikon_D70.jpg", "Nokia_Lumia_800.jpg", "Olympus_S760.jpg", "Photoshop_1_.jpg",
    "Samsung_GT-I9505_Galaxy_S4_.jpg", "Sony_DSC-HX5V_2_.jpg", "androidx_ultraHDR.jpg", "imagers_cat.jpg",
    "jxl_bicycles_restarts.jpg", "zune_2029.jpg", "zune_cymk.jpg",
)  # fmt: skip
ROUNDS = 12
OVERSHOOT = 1.4
"""Weights learn slowly, so each round but the last takes them further than they went."""
OBSERVATION = 16
MOST_COUNTED, MOST_OF_A_TILE, FIRST_COUNTED = 400 * OBSERVATION, 1000 * OBSERVATION, 16 * OBSERVATION
Tile = tuple[tuple[Component, ...], tiles.Blocks]


def saved(photographs: list[Path]) -> Iterator[bytes]:
    for path, quality, sampling in zip(photographs, cycle((60, 75, 85, 92)), cycle((2, 2, 0))):
        Image.open(path).convert("RGB").save(
            file := io.BytesIO(), "JPEG", quality=quality, subsampling=sampling
        )
        yield file.getvalue()


def tiles_of(file: bytes) -> list[Tile]:
    found, split = [], Split.of(SourceFile(io.BytesIO(file)))

    def keep(mosaic, blocks, _allowed):
        found.append((mosaic.frame.components, blocks))
        return [b""] * len(mosaic.layers)

    with mock.patch.object(tiles, "encode_tile", keep):
        split.code(Store(io.BytesIO()))
    return found


def laplace_counts() -> Array:
    """Give each context the distribution that its scale alone suggests. The rare ones keep it."""
    classes = np.arange(COUNTS_SHAPE[0])[:, None] // 16
    scales = (2 ** ((classes + 0.5) / 4) - 1) / np.where(classes < 30, 64, 128)
    shares = ((np.hypot(1, scales) - 1) / scales) ** abs(np.arange(COUNTS_SHAPE[1]) - 14)
    return FIRST_COUNTED * shares / shares.sum(axis=1, keepdims=True)


def refitted(samples: list[Tile], start: Priors, overshoot: float) -> Priors:
    """Take the mean of what the tiles learn. A band that is nearly empty has little say."""
    moves, says = np.zeros(len(start.weights)), np.full(len(start.weights), 0.3)
    counts, flags = laplace_counts(), []
    for components, blocks in samples:
        model = model_for(components, start)
        coder = model.coder([each.shape[:2] for each in blocks], weights := model.weights.copy())
        coder.transfer(blocks, True)
        coder.encode(BANDS)
        nonzero = np.array([np.count_nonzero(each, axis=(0, 1)) for each in blocks])[..., None, None]
        say = nonzero / (nonzero + 1600) * (model.taps[..., -1] > 0)
        source, own = model.steps
        np.add.at(moves, model.prior_numbers, say * (weights - model.weights) * own / source)
        np.add.at(says, model.prior_numbers, say)
        seen = np.maximum(coder.learnt()[0] - start.counts, 0)
        counts += seen * MOST_OF_A_TILE / (seen.sum(axis=1, keepdims=True) + MOST_OF_A_TILE)
        flags.append(coder.learnt()[1])
    weights = start.weights + overshoot * moves / says / (1 << KEPT_BITS - PRIOR_BITS)
    counts *= np.minimum(MOST_COUNTED / counts.sum(axis=1, keepdims=True), 1)
    return Priors(
        np.rint(weights).astype(np.int32),
        np.rint(counts).astype(np.int32),
        np.mean(flags, 0).astype(np.uint16),
    )


def main(files: Path, photographs: Path) -> Iterator[str]:
    sources = [*((files / name).read_bytes() for name in FITTED), *saved(sorted(photographs.glob("*.png")))]
    samples = [tile for source in sources for tile in tiles_of(source)]
    first_weights = scale_taps_by_prior() * (1 << PRIOR_BITS) // 24
    priors = Priors(
        first_weights, laplace_counts().astype(np.int32), np.full(FLAGS_SHAPE, 1 << 15, np.uint16)
    )
    for done in range(1, ROUNDS + 1):
        priors = refitted(samples, priors, OVERSHOOT if done < ROUNDS else 1)
    lines = [*np.split(priors.weights, range(24, len(priors.weights), 24)), *priors.counts, *priors.flags]
    return (" ".join(map(str, line)) for line in lines)
