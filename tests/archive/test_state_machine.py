"""Commands and accidents in any order, against a model of what the archive holds.

MDCW_STEPS sets how many steps are taken at least, and MDCW_SEED which ones.
"""

import io
import itertools
import os
import random
import shutil
import tempfile
from pathlib import Path

from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from PIL import Image

from tests.protecting import PARITY, needs_par2
from tests.running import change_byte, contents, photo, run

STEPS, STEPS_PER_RUN = int(os.environ.get("MDCW_STEPS", "200")), 30
MANIFEST, FOLDERS, RECORD = "SHA256SUMS", ".mdcw-folders", ".mdcw-protected"
PLACES = {"s": "", "more": "more/"}
"""Where in the archive each source goes."""
CUT = "any bytes"

sources = st.sampled_from(list(PLACES))
names = st.sampled_from(["a", "b", "d", "d/x", "p.tif"])
indices = st.integers(0, 11)
harms = st.sampled_from(["delete", "roll back", "damage", "empty"])
bookkeeping = st.sampled_from([MANIFEST, MANIFEST, FOLDERS, RECORD, PARITY])


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def containers_in(archive):
    return {(name, data) for name, data in files_in(archive).items() if name.endswith(".mdcw")}


def delete(path):
    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def attempt(*arguments):
    """Run a command that may fail or refuse, though never by accident."""
    ran = run(*arguments, status=None)
    assert ran.status in (0, 1) and "unexpected" not in ran.err, ran.err
    return ran


def results_of(ran):
    return [each for each in ran.objects if "summary" not in each]


def says_can_go(ran):
    return any(each["summary"]["same_bytes"] for each in ran.objects if "summary" in each)


class Keeping(RuleBasedStateMachine):
    steps = passes = blind_passes = 0

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.archive, self.clock, self.source = self.folder / "A", 0, "s"
        self.held = {}
        """The bytes that `unpack` must give for each name."""
        self.versions = set()
        self.is_protected = False
        self.harmed = set()
        """The witnesses that have met with an accident since the archive last passed."""
        self.is_blind = False
        """So many witnesses are gone that a file may be forgotten, or be of an earlier version."""
        self.accidents, self.backup_accidents = 0, 0
        self.within_reach = set()
        """The containers that are not there, and that `repair` would bring back."""
        self.judged = None

    def teardown(self):
        shutil.rmtree(self.folder)

    @initialize(protected=st.sampled_from([True, True, True, False]))
    def start(self, protected):
        for source, name in (("s", "a"), ("s", "b"), ("s", "d/x"), ("more", "a")):
            self.write(source, name)
        self.pack("s", ())
        if protected:
            self.protect(())
        self.back_up()

    # The sources

    @rule(source=sources, name=names)
    def write(self, source, name):
        """A file takes the place of a folder, and a folder that of a file."""
        self.clock, self.source, path = self.clock + 1, source, self.folder / source / name
        if path.parent.is_file():
            path.parent.unlink()
        delete(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".tif"):
            Image.fromarray(photo(self.clock, 24, 24)).save(data := io.BytesIO(), "TIFF")
            path.write_bytes(data.getvalue())
        else:
            path.write_bytes(random.Random(self.clock).randbytes(600))
        for each in (path, *path.parents[: name.count("/") + 1]):
            os.utime(each, (self.clock, self.clock))

    @rule(source=sources, name=names, empty=st.booleans())
    def lose_original(self, source, name, empty):
        self.source, path = source, self.folder / source / name
        if path.is_file():
            path.write_bytes(b"") if empty else path.unlink()

    # The commands

    @rule(source=sources, flags=st.sampled_from([(), ("--update",), ("--force",)]))
    def pack(self, source, flags):
        self.source, top = source, self.folder / source
        for each in results_of(attempt("pack", top, "-o", self.archive / PLACES[source], *flags)):
            if each["status"] in ("packed", "stored", "unchanged"):
                path = Path(each["path"])
                self.hold(PLACES[source] + str(path.relative_to(top)), path.read_bytes())

    @rule(source=sources, name=names, flags=st.sampled_from([("--update",), ("--force",)]))
    def update(self, source, name, flags):
        self.write(source, name)
        self.pack(source, flags)

    def hold(self, name, data):
        self.held[name] = data
        self.versions.add(data)

    @rule(source=sources, name=names, slash=st.sampled_from(["", "", "/"]))
    def remove(self, source, name, slash):
        self.remove_names(PLACES[source] + name + slash)

    def remove_names(self, *arguments):
        for each in results_of(attempt("remove", self.archive, *arguments)):
            if each["status"] == "removed":
                self.held.pop(each["name"], None)
                self.within_reach = {pair for pair in self.within_reach if pair[0] != each["name"] + ".mdcw"}

    @rule()
    def truncate(self):
        for each in results_of(attempt("truncate", self.archive, "--in-place", "--bpp", 4)):
            if each["status"] == "cut":
                self.hold(os.path.relpath(each["path"], self.archive).removesuffix(".mdcw"), CUT)

    @rule(flags=st.sampled_from([(), (), ("--parity", 20), ("--off",)]))
    def protect(self, flags):
        ran = attempt("protect", self.archive, *flags)
        if ran.objects:
            self.is_protected = "--off" not in flags
            self.accidents += "--off" in flags  # the record goes, and with it the order of the manifests

    @rule()
    def repair(self):
        attempt("repair", self.archive)

    @rule()
    def settle(self):
        """Do as the messages advise: repair, give up what is beyond that, and repair what this sets free."""
        self.repair()
        failed = [each["path"] for each in results_of(attempt("verify", self.archive)) if not each["ok"]]
        names = [os.path.relpath(path, self.archive)[:-5] for path in failed if path.endswith(".mdcw")]
        if names:
            self.remove_names(*names, "--force")
            self.within_reach = set()
            self.repair()

    # The accidents

    @rule()
    def back_up(self):
        delete(self.folder / "backup")
        shutil.copytree(self.archive, self.folder / "backup")
        self.backup_accidents = self.accidents if not self.harmed else None

    @rule(index=indices, how=harms)
    def harm_container(self, index, how):
        if self.held:
            self.harm(sorted(self.held)[index % len(self.held)] + ".mdcw", how)

    @rule(name=st.sampled_from(["d", "more"]))
    def delete_folder(self, name):
        if (self.archive / name).is_dir():
            self.harm(name, "delete")

    @rule(name=bookkeeping, how=harms, index=indices)
    def harm_bookkeeping(self, name, how, index):
        if name == PARITY and how in ("damage", "empty"):
            if parts := sorted((self.archive / PARITY).glob("*")):
                self.harm(f"{PARITY}/{parts[index % len(parts)].name}", how)
        else:
            # Old parity is known to be old only if the record has followed every change since.
            self.is_blind |= (name, how) == (PARITY, "roll back") and self.backup_accidents != self.accidents
            self.harm(name, how)
        self.harmed |= {name, f"{name} {how}"}

    @rule(source=sources, name=names, how=harms, other=bookkeeping, other_how=harms, index=indices)
    def harm_what_is_new(self, source, name, how, other, other_how, index):
        """Two accidents soon after a change are the hardest case, and too rare by chance."""
        self.back_up()
        self.update(source, name, ("--update",))
        self.harm(f"{PLACES[source]}{name}.mdcw", how)
        self.harm_bookkeeping(other, other_how, index)

    def harm(self, name, how):
        path, old = self.archive / name, self.folder / "backup" / name
        self.accidents += 1
        self.harmed.add("something")
        self.judged = None
        self.within_reach = set()
        if how == "delete":
            delete(path)
        elif how == "roll back" and old.exists() and path.parent.is_dir():
            delete(path)
            (shutil.copytree if old.is_dir() else shutil.copy)(old, path)
        elif how == "empty" and path.is_file():
            path.write_bytes(b"")
        elif how == "damage" and path.is_file() and path.stat().st_size:
            change_byte(path, self.accidents * 7919 % path.stat().st_size)

    # What must hold

    @invariant()
    def judge(self):
        Keeping.steps += 1
        without_parity = PARITY in self.harmed or not self.is_protected
        self.is_blind |= MANIFEST in self.harmed and without_parity
        self.is_blind |= RECORD in self.harmed and bool({PARITY, f"{MANIFEST} roll back"} & self.harmed)
        archive, source = contents(self.archive), (self.source, contents(self.folder / self.source))
        before, self.judged = self.judged or (None, None), (archive, source)
        if archive != before[0]:
            self.check_archive()
        if self.judged != before:
            self.check_verdicts()

    def copy(self):
        delete(self.folder / "copy")
        return shutil.copytree(self.archive, self.folder / "copy")

    def restored(self, archive):
        delete(self.folder / "out")
        ran = attempt("unpack", archive, "-o", self.folder / "out")
        return ran.status, files_in(self.folder / "out")

    def check_archive(self):
        passes = attempt("verify", self.archive, "--strict").status == 0
        if self.is_protected and not self.is_blind and not (self.archive / PARITY).exists():
            assert not passes, "lost parity passes"
        there = repaired = containers_in(self.archive)
        if passes:
            self.check_contents()
        else:
            attempt("repair", copy := self.copy())
            repaired = containers_in(copy)
        lost = {name for name, _ in self.within_reach - repaired}
        assert not lost, f"repair can no longer bring back {lost}"
        self.within_reach = {pair for pair in repaired - there if "displaced" not in pair[0]}

    def check_contents(self):
        status, found = self.restored(self.archive)
        assert status == 0
        if self.is_blind:
            self.held = {name: data if data in self.versions else CUT for name, data in found.items()}
            assert set(self.held.values()) <= self.versions
            self.is_protected = (self.archive / PARITY).exists()
            self.accidents += 1
        assert found.keys() == self.held.keys()
        assert all(data in (CUT, found[name]) for name, data in self.held.items())
        Keeping.passes += 1
        Keeping.blind_passes += self.is_blind
        self.harmed, self.is_blind = set(), False

    def check_verdicts(self):
        source, target = self.folder / self.source, self.copy() / PLACES[self.source]
        can_go = says_can_go(attempt("pack", source, "-o", target))
        assert says_can_go(attempt("verify", target, "--source", source)) == can_go
        if can_go:
            assert self.restored(target)[1].items() >= files_in(source).items()


@needs_par2
def test_all_well_is_never_false():
    options = settings(max_examples=5, stateful_step_count=STEPS_PER_RUN, phases=[Phase.generate])
    seeds = itertools.count(int(os.environ.get("MDCW_SEED", "0")))
    while Keeping.steps < STEPS:
        run_state_machine_as_test(seed(next(seeds))(Keeping), settings=options)
    print(f"{Keeping.steps:,} steps; {Keeping.passes:,} passes, of which {Keeping.blind_passes:,} were blind")
    assert Keeping.passes > Keeping.blind_passes
