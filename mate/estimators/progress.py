"""One progress bar for several fits, which may run in other processes."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from tqdm import tqdm

DELAY, REFRESH = 1.0, 0.25  # seconds before the bar appears, and between its updates
TICKS = 1000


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
    if not shown:
        yield [Progress() for _ in range(fits)]
        return
    layout, finished = "Fitting {percentage:3.0f}%|{bar}| {elapsed}", threading.Event()
    bar = tqdm(total=fits * TICKS, bar_format=layout, leave=False, delay=DELAY, mininterval=0, miniters=0, ncols=70)
    with TemporaryDirectory(prefix="mate-progress-", ignore_cleanup_errors=True) as folder, bar:

        def watch() -> None:
            while not finished.wait(REFRESH):
                bar.update(sum(path.stat().st_size for path in Path(folder).iterdir()) - bar.n)

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield [Progress(Path(folder, str(number))) for number in range(fits)]
        finally:
            finished.set()
            watcher.join()
