"""The progress bar, for a terminal."""

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
    TransferSpeedColumn,
)


class Bar:
    def __init__(self, doing: str, files: int, work: int) -> None:
        self._progress = Progress(
            TextColumn(doing),
            BarColumn(bar_width=None),
            TaskProgressColumn(),
            TextColumn(f"{{task.fields[files]:,}}/{files:,} files"),
            TransferSpeedColumn(),
            TimeRemainingColumn(),
            TextColumn("left"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            expand=True,
        )
        self._task = self._progress.add_task(doing, total=max(work, 1), files=0)
        self._files = 0
        self._progress.start()

    def advance(self, files: int, work: float) -> None:
        self._files += files
        self._progress.update(self._task, advance=work, files=self._files)

    def say(self, text: str) -> None:
        """Print a line above the bar, without reading it as markup."""
        self._progress.console.out(text, highlight=False)

    def stop(self) -> None:
        self._progress.stop()
