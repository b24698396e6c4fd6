"""Jobs for the tests of the pool, in a module that its workers can import."""

import gc
import os
import signal
import time
import weakref
from dataclasses import dataclass
from typing import ClassVar

from mdcw_archive.results import Outcome, Result
from mdcw_archive.threads import ordered_map
from mdcw_archive.workers.jobs import JobContext, attempt


class ThreadPool:
    """Stands in for the pool of processes."""

    def __init__(self, jobs, size, watcher, resources):
        self.jobs, self.size, self.context = jobs, size, JobContext(resources.limits)

    def run(self):
        yield from enumerate(ordered_map(lambda job: attempt(job, self.context), self.jobs, self.size))


@dataclass
class Scripted:
    path: str
    memory: int = 0
    dies: bool = False
    size: int = 100

    def run(self, context):
        """The message holds the threads granted, and the times between which the memory was in use."""
        threads = context.reserve(self.memory)
        began = time.monotonic()
        context.progress(0.25)
        if self.dies:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.1 if self.memory else 0)
        return Outcome(Result(path=self.path, status="done", message=f"{threads} {began} {time.monotonic()}"))


class Litter:
    lying: ClassVar = weakref.WeakSet()


@dataclass
class Littering:
    path: str
    size: int = 100

    def run(self, context):
        """Leave a cycle behind. The message says how many of the earlier jobs' are still there."""
        gc.disable()
        earlier, litter = len(Litter.lying), Litter()
        litter.itself = litter
        Litter.lying.add(litter)
        return Outcome(Result(path=self.path, status="done", message=str(earlier)))
