"""One progress bar for several fits, which may run in other processes."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from tqdm import tqdm

DELAY, REFRESH = 1.0, 0.25  # seconds before the bar appears, and between its updates
TICKS = 1000

_drawing = threading.Lock()
if hasattr(os, "register_at_fork"):  # a worker forked while the bar is drawn would find its stderr locked for good
    os.register_at_fork(before=_drawing.acquire, after_in_parent=_drawing.release, after_in_child=_drawing.release)


@dataclass
class Progress:
    """How far a fit has come, from 0 to 1. The length of a file says so, since any kind of worker can write one."""

    path: Path | None = None
    done: float = 0.0

    def toward(self, milestone: float, share: float = 1.0) -> None:
        """Work of unknown length goes a `share` of the remaining way at each step."""
        self.done += share * max(milestone - self.done, 0)
        if self.path:
            with suppress(OSError), self.path.open("ab") as file:  # a worker on another machine cannot
                file.truncate(round(TICKS * self.done))


@contextmanager
def progress_bar(fits: int, shown: bool) -> Iterator[list[Progress]]:
    folder = None
    with suppress(OSError):  # where nothing can be written, a fit goes without its bar
        folder = TemporaryDirectory(prefix="mate-progress-", ignore_cleanup_errors=True) if shown else None
    if folder is None:
        yield [Progress() for _ in range(fits)]
        return
    layout, finished = "Fitting {percentage:3.0f}%|{bar}| {elapsed}", threading.Event()
    bar = tqdm(total=fits * TICKS, bar_format=layout, leave=False, delay=DELAY, mininterval=0, miniters=0, ncols=70)
    with folder as place, bar:

        def watch() -> None:
            while not finished.wait(REFRESH):
                with _drawing:
                    bar.update(sum(path.stat().st_size for path in Path(place).iterdir()) - bar.n)

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield [Progress(Path(place, str(number))) for number in range(fits)]
        finally:
            finished.set()
            watcher.join()
