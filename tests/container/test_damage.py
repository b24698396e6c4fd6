"""As lzip's tests do: every one-byte change, every cut, and appended bytes."""

import io
import resource
import subprocess
import sys
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mdcw_archive as mdcw
from mdcw_archive.container.cutting import CutSizes, cut, cut_target
from mdcw_archive.container.picture import picture_of, shortened
from mdcw_archive.container.reading import open_container
from mdcw_archive.container.stored import stored_bytes
from mdcw_archive.container.writing import serialise
from mdcw_archive.extent import Extent, Store
from tests.container.making import SOURCE, stored, unreadable_at
from tests.pictures import encode_pages, photo, same_bits, small_tiles

SAMPLES = Path(__file__).parents[2] / "formats/samples/2"


def tiled():
    with small_tiles(4):
        return mdcw.encode(photo(20, 20))


KINDS = {
    "lossy": lambda: mdcw.encode(photo()[100:148, 200:248], bpp=4),
    "paper": lambda: mdcw.encode(photo(24, 24), psnr=50, coder="paper"),
    "masked pages": lambda: encode_pages([photo(12, 12, True)] * 2, exact=(2,), nodata=200),
    "float": lambda: mdcw.encode(photo(8, 8) / 7),
    "tiled": tiled,
    "cut": lambda: mdcw.truncate(mdcw.encode(photo(99, 99)), bpp=0.1),
    "stored": lambda: stored(np.random.default_rng(0).bytes(100)),
    "deflated": lambda: stored(b"again and " * 99),
    "deflated blocks": lambda: stored(bytes(70_000)),
    "empty": lambda: stored(b""),
    **{
        name: (SAMPLES / f"{name}.mdcw").read_bytes
        for name in ("corrected.png", "corrected.npy.gz", "bounded.tif", "exact-labels", "link")
    },
}


def check(data):
    return open_container(Extent.of(data)).checked()


def rewritten(data, change):
    """With a changed header, and valid checksums."""
    container = check(data)
    return b"".join(serialise(change(container)))


@pytest.fixture(params=KINDS)
def data(request):
    made = KINDS[request.param]()
    check(made)
    return made


def test_every_changed_byte_is_damage(data):
    for place in range(len(data)):
        for mask in range(1, 256) if place < 10 else (1, 0x80, 0xFF):
            with pytest.raises(mdcw.NotAContainerError if place < 4 else mdcw.DamagedError):
                check(data[:place] + bytes([data[place] ^ mask]) + data[place + 1 :])


def test_every_cut_is_cut_short(data):
    for end in range(1, len(data)):
        with pytest.raises(mdcw.CutShortError):
            check(data[:end])


@pytest.mark.parametrize("tail", [b"\0", b"\n", b"MDCW" * 99])
def test_appended_bytes_are_damage(data, tail):
    with pytest.raises(mdcw.DamagedError, match="follow its end"):
        check(data + tail)


def test_salvage_gives_the_picture_of_the_runs_before_the_damage():
    data = mdcw.encode(photo(), bpp=1)
    start = mdcw.inspect(data).stream_offset
    damaged = bytearray(data)
    damaged[start + 5000] ^= 1
    with pytest.raises(mdcw.DamagedError, match="--partial"):
        mdcw.decode(damaged)
    sound = 1024 * 3 + 1536  # runs of 1, 1, 1 and 1.5 KiB
    assert same_bits(mdcw.decode(damaged, partial=True), mdcw.decode(data[: start + sound], partial=True))
    assert same_bits(mdcw.decode(damaged, bpp=0.1), mdcw.decode(data, bpp=0.1))
    with pytest.raises(mdcw.DamagedError):
        mdcw.truncate(damaged, bpp=0.1)


def test_a_low_rate_reads_little_of_the_file():
    class Counting(io.BytesIO):
        furthest = 0

        def read(self, size):
            self.furthest = max(self.furthest, self.tell() + size)
            return super().read(size)

    file = Counting(mdcw.encode(photo()))
    opened = open_container(Store(file).whole())
    opened.checked(CutSizes.of(opened.lazy()).length_for(cut_target(bpp=0.25)))
    assert 8000 < file.furthest < 1.5 * 8192


def test_a_later_version_is_too_new_and_other_files_are_not_containers():
    data = bytearray(KINDS["lossy"]())
    data[4] += 1
    data[9] = (data[9] + 1) % 256
    with pytest.raises(mdcw.TooNewError, match="version 4"):
        mdcw.decode(data)
    for other in (b"", b"\x89PNG\r\n\x1a\n" + bytes(99)):
        with pytest.raises(mdcw.NotAContainerError):
            mdcw.decode(other)


def test_an_unknown_odd_part_is_passed_over_and_kept_and_an_even_one_is_too_new():
    data = mdcw.encode(photo(99, 99))
    odd, even = (
        rewritten(data, lambda c, k=kind: replace(c, parts={k: Extent.of(b"later")})) for kind in (9, 10)
    )
    assert same_bits(mdcw.decode(odd), photo(99, 99))
    assert b"later" in mdcw.truncate(odd, bpp=1)
    with pytest.raises(mdcw.TooNewError):
        mdcw.decode(even)


def with_options(data, options):
    """Put tagged fields among the options of a header that has none, and mend its checksums."""
    length = int.from_bytes(data[5:9], "little")
    header = data[10:16] + options + data[16 : 10 + length]
    preamble = data[:5] + len(header).to_bytes(4, "little")
    check = zlib.crc32(header).to_bytes(4, "little")
    return preamble + bytes([sum(preamble) % 256]) + header + check + data[14 + length :]


def test_an_unknown_optional_field_is_passed_over_and_an_essential_one_is_too_new():
    data = mdcw.encode(photo(20, 20))
    assert same_bits(mdcw.decode(with_options(data, b"\x03\xc8\x05later")), photo(20, 20))
    with pytest.raises(mdcw.TooNewError, match="field 127"):
        mdcw.decode(with_options(data, b"\x7f"))
    with pytest.raises(mdcw.DamagedError, match="order of fields"):
        mdcw.decode(with_options(data, b"\x03\x03"))


@pytest.mark.parametrize(("path", "version"), [("../tiles-lossless", 1), ("many-units", 2), (None, 3)])
def test_a_cut_keeps_the_version(path, version):
    data = (SAMPLES / f"{path}.mdcw").read_bytes() if path else mdcw.encode(photo())
    shorter = mdcw.truncate(data, bpp=0.1)
    assert len(shorter) < len(data)
    assert shorter[4] == data[4] == version
    assert same_bits(mdcw.decode(shorter), mdcw.decode(data, bpp=0.1))


def test_samples_that_do_not_match_the_digest_are_damage():
    data = mdcw.encode(photo(30, 30))
    other = picture_of(check(mdcw.encode(photo(30, 30) + 1))).digest
    forged = rewritten(data, lambda container: container.with_payload(digest=other))
    with pytest.raises(mdcw.DamagedError, match="digest"):
        mdcw.decode(forged)


def test_stored_bytes_that_do_not_match_their_sha256_are_damage():
    forged = rewritten(stored(b"abc"), lambda container: replace(container, stream=Extent.of(b"abd")))
    with pytest.raises(mdcw.DamagedError, match="SHA-256"):
        list(stored_bytes(check(forged)))


@pytest.mark.parametrize("side", [1 << 18 | 1, 1 << 31, 1 << 17])
def test_an_absurd_size_is_refused_under_a_memory_cap(side):
    def enlarge(container):
        container = shortened(container, 0)
        layout = picture_of(container).layout
        stack = replace(
            layout.stacks[0], page=replace(layout.stacks[0].page, height=side, width=side), tile_bits=10
        )
        return container.with_payload(layout=replace(layout, stacks=(stack,)))

    program = (
        "import sys, mdcw_archive as m\n"
        "try: m.decode(sys.stdin.buffer.read())\n"
        "except m.LimitError: print('refused')"
    )
    result = subprocess.run(
        [sys.executable, "-c", program],
        input=rewritten(KINDS["lossy"](), enlarge),
        capture_output=True,
        env={"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30)),
    )
    assert result.stdout == b"refused\n", result.stderr


def test_the_header_of_a_small_photograph_is_within_200_bytes():
    def as_packed(container):
        return replace(container, header=replace(container.header, source=SOURCE), parts={2: Extent.of(b"")})

    assert mdcw.inspect(rewritten(mdcw.encode(photo(colour=True), bpp=0.25), as_packed)).stream_offset <= 200


def test_the_size_of_every_cut_is_foretold():
    container = check(mdcw.encode(np.random.default_rng(0).integers(0, 256, (1200, 1200), np.uint8)))
    sizes = CutSizes.of(container)
    for length in (0, 1, 127, 128, 256, 257, 1024, 1025, 16383, 16384, 700_000, 1_400_000):
        assert sizes.size_at(length) == sum(map(len, serialise(cut(container, length, cut_target(bpp=1)))))


def test_a_lazy_container_reads_only_what_is_asked_for_and_checks_it():
    data = bytearray(mdcw.encode(photo()))
    start = mdcw.inspect(data).stream_offset
    sound = bytes(data[start:])
    data[start + 50_000] ^= 1
    stream = open_container(Extent.of(bytes(data))).lazy().stream
    assert stream.read(1000, 30_000) == sound[1000:31_000]
    assert stream.read(60_000) == sound[60_000:]
    with pytest.raises(mdcw.DamagedError):
        stream.read(49_999, 1)
    with pytest.raises(mdcw.CutShortError):
        open_container(Extent.of(bytes(data[:-1]))).lazy().stream.read(len(sound) - 9, 1)


def test_the_runs_and_the_header_make_up_the_file(data):
    opened = open_container(Extent.of(data))
    end = opened.parts_offset
    for run in opened.runs():
        assert (run.offset, run.crc) == (end, zlib.crc32(data[end : end + run.length]))
        end += run.length
    assert end == len(data)


def test_a_read_error_costs_only_what_follows_it():
    data = mdcw.encode(photo())
    opened = open_container(unreadable_at(data, len(data) * 4 // 5))
    with pytest.raises(OSError, match="Input/output"):
        opened.checked()
    salvage = opened.salvage()
    kept = salvage.container.stream.read()
    assert isinstance(salvage.fault, OSError)
    assert data[opened.stream_offset :].startswith(kept)
    assert 0 <= len(data) * 4 // 5 - opened.stream_offset - len(kept) < 8192
