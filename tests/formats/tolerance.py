"""The table "When decoders agree" of formats/README.md, applied to each page by its own stack."""

import numpy as np

from formats.check_samples import agree
from tests.pictures import same_bits


def is_determined(container, stack):
    """Whether the format fixes every bit of its samples."""
    return not stack.C or (stack.reversible and not stack.unrounded_levels(len(container.embedded)))


def whole_number(stack):
    """The most by which the samples of two neighbouring whole numbers differ."""
    tables = [stack.values] if stack.values else [scale.entries(stack.dtype) for scale in stack.scales]
    gaps = [np.diff(np.array(table, float)).max(initial=0) for table in tables]
    return max(gaps, default=stack.spacing or 2.0**stack.exponent)


def page_agrees(container, stack, expected, found):
    if is_determined(container, stack) or (expected.shape, expected.dtype) != (found.shape, found.dtype):
        return same_bits(expected, found)
    # The level of a wide lossy stack is a share of the stack's range, which one page need not fill.
    ends = np.array([stack.low, stack.high], stack.dtype)
    step = whole_number(stack) if stack.reversible else None
    return same_bits(expected[..., stack.exact], found[..., stack.exact]) and agree(
        np.append(expected, ends), np.append(found, ends), exactly=False, step=step
    )


def pages_agree(container, expected, found):
    stacks = [stack for stack in container.header.stacks for _ in range(stack.count)]
    return all(page_agrees(container, *each) for each in zip(stacks, expected, found, strict=True))
