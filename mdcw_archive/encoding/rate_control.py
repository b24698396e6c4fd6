"""Rate control: coding a picture as far as its target needs, and cutting the stream to meet that exactly."""

import io
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

from mdcw_archive.codec.analysis.plan import CodingPlan, plan
from mdcw_archive.codec.analysis.quality import Comparison, compare
from mdcw_archive.codec.coders import CODERS
from mdcw_archive.codec.encoder import Encoder, Goal
from mdcw_archive.codec.filters import WAVELETS
from mdcw_archive.codec.layout import (
    MAX_OCTAVES,
    STEP_UNIT,
    WORST_ALLOWANCE,
    Layout,
    LossyStack,
    full_pixels,
    peaks,
)
from mdcw_archive.codec.rate.curve import Curve
from mdcw_archive.codec.rate.estimate import calibrated
from mdcw_archive.codec.rate.layers import layer_index
from mdcw_archive.codec.transform.fill import stays_under_alpha
from mdcw_archive.codec.transform.visual import is_tuned, tuned
from mdcw_archive.container.cutting import EXACT_SHARE, CutSizes, allowance, budget_of, cut
from mdcw_archive.container.decoding import ContainerPicture
from mdcw_archive.container.header import (
    EXACT,
    LAYER_INDEX,
    Container,
    Header,
    Settings,
    SourceRecord,
)
from mdcw_archive.container.picture import PicturePayload, picture_of, shortened
from mdcw_archive.container.writing import size_of
from mdcw_archive.encoding.bounded import BoundedSearch
from mdcw_archive.encoding.lossless_rival import lossless_may_win
from mdcw_archive.extent import Extent, Store
from mdcw_archive.picture import ArrayPicture, Picture, Progress, Reinterpreted, no_progress

PSNR_MARGIN, RETRY_MARGIN = 0.5, 6.0
"""The dB past a PSNR target to which a stream is coded, as estimates may be high: at first,
and on a retry."""
CALIBRATED_SAMPLES = 1 << 24
USUAL_HEADER = 170
DB_PER_OCTAVE = 6
TRELLIS_TRIES = 8
TRELLIS_TOLERANCE = 0.002
"""The search for the trellis's step ends this many octaves of size or of error short of the target."""
WORTH_THE_TRELLIS = 0.02
"""If it ends further off than this, as it may for a tiny picture, the scalar quantiser is used."""
TOLERANCE_DB = 0.004
GUIDED_TRIES = 6


@dataclass(frozen=True, kw_only=True)
class ContainerEncoder:
    """Makes the container of one picture for some settings."""

    picture: Picture
    settings: Settings
    format: str = "array"
    source: SourceRecord | None = None
    parts: dict[int, Extent] = field(default_factory=dict)
    scratch: Store = field(default_factory=lambda: Store(io.BytesIO()))
    threads: int = 1
    progress: Progress = no_progress
    channel_axis: bool = False
    unverified: bool = False
    premultiplied: bool = False
    """These three become fields of the payload, and count in the budget. The last is checked first."""
    calibrate: bool = False
    """Correct the estimated curve by decoding at a few rates, unless the picture is large.

    That would double the time of lossless coding, which gets it only with the setting ``best``.
    """

    def run(self) -> Container:
        if self.settings.lossless:
            return self._meet(self._plan(reversible=True))
        if self.settings.max_error:
            return self._bounded(float(self.settings.max_error))
        planned = self._plan(reversible=False)
        if not planned.valid:
            return self._code(self._plan(reversible=True, earlier=planned), Goal())
        lossy = (self.settings.best and self._meet_with_trellis(planned)) or self._meet(planned)
        if not self._meets_psnr(lossy):
            # The reversible transform reaches any quality, in the end by being exact.
            reversible = self._plan(reversible=True, earlier=planned)
            shorter = self._meet(reversible)
            exact = self._exact_within(reversible, size_of(shorter))
            return exact or (shorter if self._meets_psnr(shorter) else self._code(reversible, Goal()))
        if not lossless_may_win(lossy, planned):
            return lossy
        return self._exact_within(self._plan(reversible=True, earlier=planned), size_of(lossy)) or lossy

    def _bounded(self, bound: float) -> Container:
        planned = self._plan(reversible=True)
        whole_numbers = not any(stack.floating for stack in planned.stacks)
        if not planned.valid or (whole_numbers and bound < 1):
            return self._code(planned, Goal())
        return BoundedSearch(
            picture=self.picture,
            planned=planned,
            bound=bound,
            code=self._code,
            scratch=self.scratch,
            threads=self.threads,
        ).smallest()

    def _exact_within(self, planned: CodingPlan, size: int) -> Container | None:
        """Give the lossless container if it fits the budget or is no larger than ``size``, and else None."""
        budget = self._budget(planned)
        exact = self._code(planned, Goal(size=max(size, budget or 0)))
        fits = budget is not None and CutSizes.of(exact).length_within(budget) is None
        return exact if picture_of(exact).digest and (fits or size_of(exact) <= size) else None

    def _plan(self, *, reversible: bool, earlier: CodingPlan | None = None) -> CodingPlan:
        """Plan the picture. The labels and fill values of an ``earlier`` plan are not looked for again."""
        picture = Reinterpreted(self.picture, earlier.pages) if earlier else self.picture
        planned = plan(
            picture, self.settings.coder, reversible=reversible, threads=self.threads, progress=self.progress
        )
        if self.settings.visual and CODERS[planned.coder].scores:
            planned = replace(planned, stacks=tuple(map(tuned, planned.stacks)))
        searches = self.settings.best and (self.settings.lossless or not reversible) and planned.valid
        return self._best(planned) if searches and not _is_tuned(planned) else planned

    def _budget(self, planned: CodingPlan) -> int | None:
        bpp = self.settings.bpp
        return None if bpp is None else budget_of(bpp, full_pixels(planned.stacks))

    def _code(self, planned: CodingPlan, goal: Goal) -> Container:
        encoded = Encoder(self.picture, planned, scratch=self.scratch, threads=self.threads).encode(
            goal, self.progress
        )
        coded = encoded.coded
        payload = PicturePayload(
            format=self.format,
            layout=coded.layout,
            curve=encoded.curve,
            worst_curve=encoded.worst_curve,
            remainder=len(coded.remainder),
            digest=planned.digest if encoded.complete else None,
            channel_axis=self.channel_axis,
            unverified=self.unverified,
            premultiplied=self.premultiplied and stays_under_alpha(self.picture, planned.pages, self.threads),
        )
        optional = {EXACT: coded.exact, LAYER_INDEX: Extent.of(layer_index(coded))}
        parts = self.parts | {kind: part for kind, part in optional.items() if len(part)}
        header = Header(settings=self.settings, source=self.source, payload=payload)
        container = Container(header, coded.stream + coded.remainder, parts)
        is_hurried = self.settings.lossless and not self.settings.best
        # The errors of luma and chroma do not simply add up, so the curve of a tuned picture needs it most.
        if not (self.calibrate or _is_tuned(planned)) or planned.valid > CALIBRATED_SAMPLES or is_hurried:
            return container
        measure = partial(replace(self, progress=no_progress)._measure, container)
        points = calibrated(encoded.points, len(coded.stream), coded.layout, lambda size: measure(size).psnr)
        encoded = replace(encoded, points=points)
        return container.with_payload(curve=encoded.curve, worst_curve=encoded.worst_curve)

    def _meet(self, planned: CodingPlan) -> Container:
        """Code and cut to the target. A PSNR that is beyond the plan's reach gives the whole stream."""
        budget, psnr = self._budget(planned), self.settings.psnr
        if psnr is None:
            container = self._code(planned, self._goal(planned))
            if budget is None:
                return container
            return cut(container, CutSizes.of(container).length_within(budget), self.settings)
        for goal in (self._goal(planned), Goal(psnr=psnr + RETRY_MARGIN, spare=RETRY_MARGIN / 2)):
            container = self._code(planned, goal)
            length, found = self._shortest(container, psnr)
            if _target_met(found.psnr, found.worst_psnr, picture_of(container).layout) >= psnr:
                break
        return cut(container, length, self.settings).with_payload(
            psnr=found.psnr, worst_psnr=found.worst_psnr
        )

    def _goal(self, planned: CodingPlan) -> Goal:
        """Say how far to code for the target, and where the stream will then be cut."""
        if self.settings.psnr is not None:
            return Goal(psnr=self.settings.psnr + PSNR_MARGIN, spare=PSNR_MARGIN)
        if (budget := self._budget(planned)) is None:
            return Goal()
        # The size of the exact part is not known yet, so it is taken for half of the most that counts.
        unknown = any(stack.has_exact for stack in planned.stacks) * budget // EXACT_SHARE // 2
        parts = min(sum(map(len, self.parts.values())) + unknown, budget // EXACT_SHARE)
        return Goal(size=budget, spare=USUAL_HEADER + parts)

    def _meet_with_trellis(self, planned: CodingPlan) -> Container | None:
        """Search for the step at which a whole trellis-coded stream just meets the target, if one does.

        Such a stream must not be cut to fit, as a cut loses the path through the trellis.
        """
        encoder = Encoder(self.picture, planned, scratch=self.scratch, threads=self.threads)
        if (octaves := encoder.octaves_for(self._goal(planned))) is None:
            return None
        budget, found = self._budget(planned), {}
        slope, last = -0.8 if budget is None else 1.2, None
        for _ in range(TRELLIS_TRIES):
            container = self._code(planned, Goal(trellis=octaves))
            if budget is None:
                container = self._measured(container)
                slack = (_psnr_met(container) - (self.settings.psnr or 0)) / DB_PER_OCTAVE
            else:
                sizes = CutSizes.of(container)
                slack = math.log2(allowance(budget, sizes.exact) / sizes.size)
            if 0 <= slack <= WORTH_THE_TRELLIS:
                found[slack] = container
            if 0 <= slack <= TRELLIS_TOLERANCE or not math.isfinite(slack):
                break
            if last and (secant := (slack - last[1]) / (octaves - last[0])) / slope > 0.3:
                slope = secant if abs(slack - last[1]) > WORTH_THE_TRELLIS else slope
            last, octaves = (octaves, slack), octaves + (TRELLIS_TOLERANCE / 2 - slack) / slope
            if not 0 <= octaves < MAX_OCTAVES - 1:
                break
        return self._measured(found[min(found)]) if found else None

    def _measured(self, container: Container) -> Container:
        """Record the PSNR of a whole container in its header."""
        found = self._measure(container, len(container.stream))
        return container.with_payload(psnr=found.psnr, worst_psnr=found.worst_psnr)

    def _shortest(self, container: Container, psnr: float) -> tuple[int, Comparison]:
        payload, measured = picture_of(container), cache(partial(self._measure, container))

        def met(length: int) -> float:
            return _target_met(measured(length).psnr, measured(length).worst_psnr, payload.layout)

        length = shortest_length(payload.target_curve, psnr, met)
        return length, measured(length)

    def _measure(self, container: Container, length: int) -> Comparison:
        """Decode a prefix of a container's stream, and compare it with the picture."""
        decoded = ContainerPicture(shortened(container, length))
        peak = peaks(picture_of(container).layout.stacks)
        return compare(self.picture, decoded, peak, self.threads, self.progress)

    def _score(self, container: Container) -> float:
        """Rate a trial for ``best``: by its PSNR under a rate, and otherwise by its size.

        Higher is better.
        """
        if self.settings.bpp is not None:
            return _psnr_met(self._measured(container))
        return -size_of(container) if self._meets_psnr(container) else -math.inf

    def _meets_psnr(self, container: Container) -> bool:
        return _psnr_met(container) >= (self.settings.psnr or -math.inf)

    def _best(self, planned: CodingPlan) -> CodingPlan:
        """Choose the wavelet and the step by coding the plan's sample with each."""
        stack, pages = planned.stacks[planned.largest], len(planned.sample)
        page = replace(stack.page, height=planned.sample.shape[1], width=planned.sample.shape[2])
        sample = ArrayPicture([page] * pages, list(planned.sample))
        trial = replace(
            self, picture=sample, scratch=Store(io.BytesIO()), progress=no_progress, calibrate=False
        )
        base = plan(sample, self.settings.coder, reversible=stack.reversible)
        scores: dict[tuple[str, int], float] = {}

        def best_of(options: list[tuple[str, int]]) -> tuple[str, int]:
            scores.update({option: trial._score(trial._meet(_varied(base, *option))) for option in options})
            return max(scores, key=scores.__getitem__)

        if stack.reversible:
            return _varied(
                planned, *best_of([(wavelet, 0) for wavelet, each in WAVELETS.items() if each.reversible])
            )
        if Encoder(sample, base, scratch=trial.scratch).octaves_for(trial._goal(base)) is not None:
            return _varied(planned, *best_of([("9/7", 0), ("17/11", 0)]))
        _, step = best_of([("9/7", step) for step in range(0, STEP_UNIT, STEP_UNIT // 8)])
        return _varied(
            planned, *best_of([("17/11", (step + near * STEP_UNIT // 8) % STEP_UNIT) for near in (-1, 0, 1)])
        )


def _varied(planned: CodingPlan, wavelet: str, step: int) -> CodingPlan:
    stacks = (
        replace(stack, step=step) if isinstance(stack, LossyStack) else stack for stack in planned.stacks
    )
    return replace(planned, stacks=tuple(replace(stack, wavelet=wavelet) for stack in stacks))


def _is_tuned(planned: CodingPlan) -> bool:
    return any(map(is_tuned, planned.stacks))


def _psnr_met(container: Container) -> float:
    """Give the highest PSNR target that a container's recorded figures meet, or infinity if it has none."""
    payload = picture_of(container)
    if payload.psnr is None or payload.worst_psnr is None:
        return math.inf
    return _target_met(payload.psnr, payload.worst_psnr, payload.layout)


def _target_met(psnr: float, worst_psnr: float, layout: Layout) -> float:
    """Give the highest PSNR target that a picture with these two figures meets."""
    return min(psnr, worst_psnr + WORST_ALLOWANCE) if layout.deep else psnr


def shortest_length(curve: Curve, target: float, measure: Callable[[int], float]) -> int:
    """Find the shortest prefix whose measured PSNR reaches a target, or else give the whole length.

    Each measurement decodes the picture, so the estimated curve guides the search before it bisects.
    """
    short, enough = -1, curve.length + 1
    measured: dict[int, float] = {}
    aim = target + TOLERANCE_DB / 2
    guess = curve.size(aim)
    while enough - short > 1:
        if len(measured) >= GUIDED_TRIES:
            guess = (short + enough) // 2
        length = min(max(curve.length if guess is None else guess, short + 1), enough - 1)
        psnr = measured[length] = measure(length)
        short, enough = (length, enough) if psnr < target else (short, length)
        if target <= psnr <= target + TOLERANCE_DB:
            break
        guess = curve.size(curve.psnr(length) + aim - psnr)
        if short in measured and enough in measured:
            guess = short + round(
                (enough - short) * (aim - measured[short]) / (measured[enough] - measured[short])
            )
    return min(enough, curve.length)
