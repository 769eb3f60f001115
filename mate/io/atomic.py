"""Writing so that nothing is lost: neither earlier results to a failed run, nor a file that MaTE did not write."""

import hashlib
import os
import re
import shutil
import signal
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mate.errors import MateError, lacks_memory, needing_memory

RECORD_LINE = re.compile(r"(?:([0-9a-f]{64})  )?(.+)")  # as sha256sum prints it; release 0.1.0 wrote only the name
COPY_SECONDS = 60  # by which copying a folder may put its files' times out of order


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex}-{path.name}")
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_table(path: Path, table: pd.DataFrame, digits: int = 10) -> None:
    """A table of a study, as CSV with the same bytes on every system."""
    with replacing(path) as scratch:
        table.to_csv(scratch, index=False, float_format=f"%.{digits}g", lineterminator="\n")


@dataclass(frozen=True)
class OutputFolder:
    """A folder that MaTE shares with its user. The hidden file `record` holds `kind`, then what MaTE wrote there.

    A file is MaTE's to replace or remove only while it is as the record describes it.
    """

    path: Path
    kind: str = "files"
    record: str = ".mate-files"
    unrecorded: tuple[str, ...] = ()  # patterns that all match where release 0.1.0 wrote and kept no record

    def check(self, names: Iterable[str]) -> None:
        """Raise a `MateError` unless files of these names can be written with nothing lost. Creates nothing."""
        try:
            nearest = next(path for path in (self.path, *self.path.absolute().parents) if os.path.lexists(path))
            tempfile.TemporaryFile(dir=nearest).close()
            self._refuse_others(names, self._recorded())
        except OSError as error:
            raise MateError(f"Cannot write in {self.path}: {error.strerror}. Choose a writable folder.") from error

    def write(self, name: str, content: bytes) -> None:
        with self.staged() as scratch:
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).write_bytes(content)

    @contextmanager
    def staged(self, remove_earlier: bool = False) -> Iterator[Path]:
        """Yield a scratch folder whose files enter this one, all or none, once the block has succeeded."""
        scratch = self.path / f".partial-{uuid.uuid4().hex}"
        new, earlier = scratch / "new", scratch / "earlier"
        until_tidy = ExitStack()
        try:
            with needing_memory(f"write in {self.path}"):
                new.mkdir(parents=True)
                earlier.mkdir()
                yield new
                until_tidy.enter_context(_unwinding_on_sigterm())
                self._move_in(new, earlier, remove_earlier)
            shutil.rmtree(earlier)
        except (OSError, MateError) as error:
            cause = error if isinstance(error, OSError) else error.__cause__  # a writer's message names the scratch
            if not isinstance(cause, OSError) or lacks_memory(cause):
                raise
            raise MateError(
                f"Could not write in {self.path}: {cause}. Check the free space, close any program that has its "
                "files open and run again."
            ) from error
        finally:
            # If even moving back failed, the scratch folder holds the only copy of earlier results.
            if not any(earlier.glob("*")):
                shutil.rmtree(scratch, ignore_errors=True)
            until_tidy.close()

    def _move_in(self, new: Path, earlier: Path, remove_earlier: bool) -> None:
        """Earlier files leave before the first new one enters: old and new never mix."""
        written = {path.relative_to(new).as_posix(): _digest(path) for path in new.rglob("*") if path.is_file()}
        recorded = self._recorded()
        obsolete = [name for name in recorded.keys() - written if remove_earlier and self._owns(name, recorded)]
        files = written if remove_earlier else recorded | written
        lines = [self.kind, *(f"{digest}  {name}" for name, digest in sorted(files.items())), ""]
        (new / self.record).write_text("\n".join(lines), "utf-8", newline="\n")
        self._refuse_others(written, recorded)  # again, and last: the folder may have changed during a fit
        names = [self.record, *sorted(written)]  # the record enters first and leaves last, in case of a kill
        for name in names:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        leaving = [self.path / name for name in obsolete + names[::-1] if os.path.lexists(self.path / name)]
        moves = [(path, earlier / path.relative_to(self.path).as_posix().replace("/", "%2F")) for path in leaving]
        _move_all_or_none(moves + [(new / name, self.path / name) for name in names])

    def _recorded(self) -> dict[str, str]:
        """Each file's digest, or "" if the record gives none."""
        record = self.path / self.record
        matches = [list(self.path.glob(pattern)) for pattern in self.unrecorded if not record.exists()]
        if matches and all(matches):
            return {path.relative_to(self.path).as_posix(): _digest(path) for found in matches for path in found}
        text = record.read_text("utf-8", errors="replace") if record.is_file() else ""
        kind, *lines = text.splitlines() or [self.kind]
        if kind != self.kind:
            raise MateError(
                f"{self.path} holds results of another kind ({kind}), which would be lost. "
                f"Choose another folder, such as {self.path / self.kind}."
            )
        return {found[2]: found[1] or "" for line in lines if (found := RECORD_LINE.fullmatch(line))}

    def _owns(self, name: str, recorded: dict[str, str]) -> bool:
        path = self.path / name
        if name not in recorded or name not in self._namesakes(name) or path.is_symlink() or not path.is_file():
            return False
        if recorded[name]:
            return _digest(path) == recorded[name]
        # The record was written last, so a later file has been edited.
        return path.stat().st_mtime <= (self.path / self.record).stat().st_mtime + COPY_SECONDS

    def _namesakes(self, name: str) -> list[str]:
        """What is there under this name in any case: on Windows and macOS, all one file. Nothing outside the folder."""
        found = [Path()]
        for part in name.casefold().split("/"):
            folders = [up for up in found if (self.path / up).is_dir()]
            found = [up / entry for up in folders for entry in os.listdir(self.path / up) if entry.casefold() == part]
        return [path.as_posix() for path in found]

    def _refuse_others(self, names: Iterable[str], recorded: dict[str, str]) -> None:
        others = [found for name in names for found in self._namesakes(name) if not self._owns(found, recorded)]
        record = self.path / self.record
        others += [self.record] * (record.is_symlink() or record.is_dir())
        if folders := [name for name in others if (self.path / name).is_dir()]:
            raise MateError(f"{self.path / folders[0]} is a folder where a file belongs. Move it, or write elsewhere.")
        if others:
            raise MateError(
                f"{self.path} holds files that MaTE has no record of writing, or that have changed since: "
                f"{', '.join(sorted(others))}. They would be replaced. Move or delete them, or choose another folder."
            )


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """SIGTERM raises in the block, as SIGINT does, and ends the process after it. A user's own handler is left be."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    is_terminated = False

    def unwind(*_: object) -> None:
        nonlocal is_terminated
        if not is_terminated:  # a second signal must not stop the files from moving back
            is_terminated = True
            raise SystemExit(128 + signal.SIGTERM)

    try:
        signal.signal(signal.SIGTERM, unwind)
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if is_terminated:
            signal.raise_signal(signal.SIGTERM)


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise
