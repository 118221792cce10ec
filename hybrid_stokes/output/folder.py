"""A folder of results that changes all at once or not at all, and keeps files that are not ours.

A run writes into a hidden folder of its own, inside the folder of results:

    .hybrid-stokes-run-ID/
        lock        held while the run lives
        claim       present if the run keeps the whole folder to itself
        new/        what it writes
        old/        the earlier results, while they are being replaced
        current     a link to old, and then to new

To publish, it turns each result into a link through `current`, which changes nothing that a reader
sees. One rename then points `current` at the new files, and the links are replaced by those files.
So a kill at any moment leaves one whole set, and the next run tidies up. Each stage is synced
before the next, so a power cut does the same. The folder itself stays in place, so it may be a
mount point or someone's working directory.
"""

import errno
import json
import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from ..support.errors import InputError
from ..support.parallel import on_root, together
from .locks import held, is_held, locked

_MANIFEST = Path(".hybrid-stokes-files.json")
_RUN = ".hybrid-stokes-run-"
_ATTEMPTS = 100
_own_claims: set[Path] = set()


@contextmanager
def results_folder(
    directory: str | os.PathLike[str], comm: MPI.Comm, stays: Callable[[Path], bool] | None = None
) -> Iterator[Path]:
    """Yield an empty folder for all ranks to write into, then publish its files in `directory`.

    They replace all earlier results, but for each that `stays` and has another name.
    Collective. The block may be too, if it raises on all ranks or only after its last exchange.
    """
    with ExitStack() as cleanup:
        run = on_root(comm, lambda: cleanup.enter_context(_open_run(Path(directory))))
        with together(comm):
            yield run / "new"
        on_root(comm, lambda: _publish(run, stays))
    comm.barrier()


@contextmanager
def claimed(directory: Path, comm: MPI.Comm) -> Iterator[None]:
    """Keep other processes from publishing in a folder, or refuse it. Entering is collective."""

    def claim() -> None:
        run = cleanup.enter_context(_open_run(directory))
        with locked(run.parent):
            _require_unclaimed(directory)
            (run / "claim").touch()
        _own_claims.add(run)
        cleanup.callback(_own_claims.remove, run)

    with ExitStack() as cleanup:
        on_root(comm, claim)
        yield


def _is_claimed(directory: Path) -> bool:
    runs = {claim.parent for claim in Path(os.path.realpath(directory)).glob(f"{_RUN}*/claim")}
    return any(is_held(run / "lock") for run in runs - _own_claims)


def _require_unclaimed(directory: Path) -> None:
    if _is_claimed(directory):
        raise InputError(
            f"another run is still writing to {str(directory)!r}. Let it end or stop it, or "
            "choose another folder."
        )


def require_writable(directory: Path, names: Iterable[str], comm: MPI.Comm) -> None:
    """Refuse, before any long work, a folder where these files cannot be published. Collective."""

    def attempt() -> None:
        with _open_run(directory) as run, locked(run.parent):
            (run / "new" / "trial").write_bytes(bytes(4096))
            if clash := _first_clash(run.parent, map(Path, names)):
                raise InputError(f"{clash} Move it, or choose another folder for the results.")

    on_root(comm, attempt)


@contextmanager
def _open_run(directory: Path) -> Iterator[Path]:
    """A run's hidden folder. Nothing of it is left afterwards, nor a folder made for it alone."""
    with ExitStack() as cleanup:
        try:
            _require_unclaimed(directory)  # before any wait for a lock: that run may be paused
            folder = Path(os.path.realpath(directory))
            for attempts_left in reversed(range(_ATTEMPTS)):
                try:
                    run = _start_run(folder, cleanup)
                    break
                except FileNotFoundError:  # another run removed the empty folder that it had made
                    if not attempts_left:
                        raise
        except OSError as error:
            cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"cannot write results to {str(directory)!r}: {cause}. Choose another folder."
            ) from error
        yield run


def _start_run(folder: Path, cleanup: ExitStack) -> Path:
    for parent in reversed([folder, *folder.parents]):
        if not parent.is_dir():
            try:
                parent.mkdir()
                cleanup.callback(_remove_if_unused, parent)
            except FileExistsError:
                if not stat.S_ISDIR(parent.lstat().st_mode):
                    raise
    run = folder / f"{_RUN}{secrets.token_hex(6)}"
    with locked(folder):
        _recover(folder)
        run.mkdir()
        cleanup.callback(_close_run, run)
        cleanup.enter_context(held(run / "lock"))
    (run / "new").mkdir()
    return run


def _remove_if_unused(folder: Path) -> None:
    with suppress(OSError), locked(folder):
        folder.rmdir()


def _close_run(run: Path) -> None:
    with locked(run.parent):
        _settle(run)


def _publish(run: Path, stays: Callable[[Path], bool] | None) -> None:
    folder = run.parent
    with locked(folder):
        _recover(folder, but=run)
        names = _files(run / "new")
        in_use = f"another run has begun to write to {str(folder)!r}." * _is_claimed(folder)
        if clash := in_use or _first_clash(folder, names):
            kept = (run / "new").rename(folder / run.name.removeprefix("."))
            raise InputError(f"{clash} The new results are in {str(kept)!r}.")
        listed = _listed(folder)
        staying = set(filter(stays, listed - names - {_MANIFEST})) if stays else set()
        (run / "new" / _MANIFEST).write_text(json.dumps(sorted(map(str, names | staying))))
        try:
            _switch(run, earlier=_present(folder, listed - staying), later=names | {_MANIFEST})
        finally:
            _settle(run)


def _switch(run: Path, earlier: set[Path], later: set[Path]) -> None:
    """Make the later files the visible ones. The last rename decides; `_settle` does the rest."""
    folder, new, old = run.parent, run / "new", run / "old"
    for name in earlier:
        (old / name).parent.mkdir(parents=True, exist_ok=True)
    _sync([*(new / name for name in later), *_folders(new, later), run, folder])
    try:
        (run / "current").symlink_to("old")
    except OSError:
        # Without links (FAT, some shares), a kill here hides part of one set until the next run.
        for name in earlier:
            (folder / name).rename(old / name)
        _sync(_folders(old, earlier) | _folders(folder, earlier))
        new.rename(run / "current")
        _sync([run])
        return
    for name in earlier:
        try:
            (old / name).hardlink_to(folder / name)
        except OSError:
            shutil.copy2(folder / name, old / name)
            _sync([old / name])
    _sync([*_folders(old, earlier), run])
    for name in earlier | later:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        _link(run, folder / name, _through_current(run, name))
    _sync(_folders(folder, earlier | later))
    _link(run, run / "current", "new")
    _sync([run])


def _link(run: Path, path: Path, target: str) -> None:
    """Put a link in the place of `path`, in one step."""
    (run / "link").symlink_to(target)
    (run / "link").replace(path)


def _through_current(run: Path, name: Path) -> str:
    return os.path.relpath(run / "current" / name, (run.parent / name).parent)


def _settle(run: Path) -> None:
    """Finish a run's switch if it was decided, else undo it; then remove its hidden folder."""
    source = run / ("current" if os.path.lexists(run / "current") else "old")
    names = _files(run / "old") | _files(run / "new") | _files(source)
    for name in names:
        path = run.parent / name
        linked = path.is_symlink() and os.readlink(path) == _through_current(run, name)
        if os.path.lexists(path) and not linked:
            continue
        if (source / name).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            (source / name).replace(path)
        elif linked or (run / "old" / name).exists():
            path.unlink(missing_ok=True)
            for parent in name.parents[:-1]:
                _remove_if_empty(run.parent / parent)
    _sync(_folders(run.parent, names))
    # In this order, a kill half way cannot bring the earlier files back.
    shutil.rmtree(run / "old", ignore_errors=True)
    shutil.rmtree(run, ignore_errors=True)


def _recover(folder: Path, but: Path | None = None) -> None:
    """Tidy up after runs that were killed."""
    for run in folder.glob(f"{_RUN}*"):
        if run != but and not run.is_symlink():
            with suppress(PermissionError, NotADirectoryError), open(run / "lock", "a"):
                if is_held(run / "lock") is False:
                    _settle(run)


def _listed(folder: Path) -> set[Path]:
    """The names that earlier runs wrote in `folder`."""
    try:
        listed = {Path(name) for name in json.loads((folder / _MANIFEST).read_text())}
    except (FileNotFoundError, ValueError, TypeError):
        listed = set()
    return {name for name in listed | {_MANIFEST} if not name.is_absolute()}


def _present(folder: Path, names: set[Path]) -> set[Path]:
    """Those that are still files of its own. Asking is slow, and a series has thousands."""
    return {name for name in names if _is_direct(folder / name) and (folder / name).is_file()}


def _first_clash(folder: Path, names: Iterable[Path]) -> str:
    """A sentence on the first file of someone else's that is in the way of these, if any."""
    names = set(names)
    for name in sorted(names - _present(folder, names & _listed(folder))):
        for part in (*reversed(name.parents[:-1]), name):
            path = folder / part
            if os.path.lexists(path) and (part == name or path.is_symlink() or path.is_file()):
                return f"{str(path)!r} is not from an earlier run, so it will not be overwritten."
    return ""


def _is_direct(path: Path) -> bool:
    """Whether the path holds no link and no `..`."""
    return Path(os.path.realpath(path)) == path


def _files(folder: Path) -> set[Path]:
    return {
        Path(top, name).relative_to(folder) for top, _, names in os.walk(folder) for name in names
    }


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _sync(paths: Iterable[Path]) -> None:
    """Put files, or the entries of folders, on the disk."""
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:  # some file systems cannot, above all for folders
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO):
                raise OSError(error.errno, error.strerror, str(path)) from None


def _folders(top: Path, names: Iterable[Path]) -> set[Path]:
    return {top / parent for name in names for parent in name.parents}
