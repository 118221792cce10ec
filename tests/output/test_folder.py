"""Results appear whole or not at all, and other people's files stay."""

import errno
import fcntl
import json
import os
import signal
import sys
from pathlib import Path

from mpi4py import MPI

import pytest

from hybrid_stokes import InputError
from hybrid_stokes.output.folder import claimed, require_writable, results_folder

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
FIRST = {"summary.json": "1", "fields/0.vtu": "1", "fields/1.vtu": "1", "gone/line.csv": "1"}
SECOND = {"summary.json": "2", "fields/0.vtu": "2", "more/flow.png": "2"}
FOREIGN = {"notes.txt": "mine", "fields/state.pvsm": "mine"}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def publish(folder, files):
    with results_folder(folder, SELF) as staging:
        fill(staging, files)


def seen(folder):
    """What a reader finds, hidden files aside."""
    names = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    return {str(name): (folder / name).read_text() for name in names if str(name)[0] != "."}


def is_tidy(folder):
    hidden = [path.name for path in folder.glob(".*")]
    return len(hidden) == 1 and not any(path.is_symlink() for path in folder.rglob("*"))


@pytest.fixture
def folder(tmp_path):
    publish(tmp_path / "out", FIRST)
    fill(tmp_path / "out", FOREIGN)
    return tmp_path / "out"


def test_new_results_replace_ours_and_only_ours(folder):
    publish(folder, SECOND)
    assert seen(folder) == SECOND | FOREIGN
    assert is_tidy(folder)
    assert not (folder / "gone").exists()


def test_the_working_directory_and_a_link_to_a_folder_serve(folder, monkeypatch):
    monkeypatch.chdir(folder)
    publish(".", SECOND)
    assert Path("summary.json").read_text() == "2"
    (folder.parent / "link").symlink_to(folder)
    publish(folder.parent / "link", FIRST)
    assert seen(folder) == FIRST | FOREIGN


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
def test_a_failure_while_writing_changes_nothing(folder, error):
    for target in (folder, folder.parent / "new" / "deep"):
        with pytest.raises(type(error)), results_folder(target, SELF) as staging:
            fill(staging, SECOND)
            raise error
    assert seen(folder) == FIRST | FOREIGN
    assert is_tidy(folder)
    assert not (folder.parent / "new").exists()


def test_a_file_in_the_way_is_kept_and_so_are_the_new_results(folder):
    with pytest.raises(InputError, match=r"notes\.txt.*not be overwritten"):
        require_writable(folder, ["notes.txt"], SELF)
    for name in ("notes.txt", "notes.txt/inner"):
        with pytest.raises(InputError, match="new results are in") as caught:
            publish(folder, {name: "new"})
        kept = Path(str(caught.value).split("'")[-2])
        assert (kept / name).read_text() == "new"
    assert seen(folder).items() >= (FIRST | FOREIGN).items()


def test_a_damaged_manifest_removes_nothing_outside(folder):
    outside = folder.parent / "thesis.tex"
    outside.write_text("mine")
    (manifest,) = folder.glob(".*")
    manifest.write_text(json.dumps([*FIRST, "../thesis.tex", str(outside), "fields"]))
    publish(folder, SECOND)
    assert outside.read_text() == "mine"
    assert seen(folder) == SECOND | FOREIGN


def test_a_file_is_no_folder(folder):
    for target in (folder / "notes.txt", folder / "notes.txt" / "below"):
        with pytest.raises(InputError, match=r"cannot write results.*a file has that name"):
            require_writable(target, [], SELF)


def test_a_run_leaves_a_living_one_alone(folder):
    with results_folder(folder, SELF) as slow:
        fill(slow, SECOND)
        publish(folder, {"summary.json": "3", "extra.csv": "3"})
    assert seen(folder) == SECOND | FOREIGN


@pytest.mark.parallel
def test_all_ranks_write_and_one_failure_stops_all(shared_tmp):
    expected = {f"{rank}.vtu": "1" for rank in range(WORLD.size)}
    with results_folder(shared_tmp, WORLD) as staging:
        fill(staging, {f"{WORLD.rank}.vtu": "1"})
    assert seen(shared_tmp) == expected
    WORLD.barrier()
    with pytest.raises(OSError, match="full"), results_folder(shared_tmp, WORLD) as staging:
        fill(staging, {f"{WORLD.rank}.vtu": "2"})
        if WORLD.rank == WORLD.size - 1:
            raise OSError(errno.ENOSPC, "full")
    WORLD.barrier()
    assert seen(shared_tmp) == expected


def in_child(task):
    """Start `task` in a copy of this process; the result waits for it, and gives its status."""
    pid = os.fork()
    if pid == 0:
        try:
            task()
            os._exit(0)
        finally:
            os._exit(1)
    return lambda: os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def publish_until(folder, step, fault, lacking):
    """Publish, with `fault` in the place of the given change to the file system."""
    changes = {"os.rename", "os.symlink", "os.link", "os.remove", "os.rmdir", "os.mkdir", "open"}
    count = 0

    def hook(event, _):
        nonlocal count
        if event == lacking:
            raise PermissionError(errno.EPERM, "no links here")
        count += event in changes
        if event in changes and count == step:
            fault()

    sys.addaudithook(hook)
    publish(folder, SECOND)
    os._exit(0 if count < step else 1)


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def interrupt():
    raise KeyboardInterrupt


def fill_disk():
    raise OSError(errno.ENOSPC, "full")


def sweep(root, fault, lacking):
    """Strike at every step in turn, and return how often each set of results was left."""
    whole = [FIRST | FOREIGN, SECOND | FOREIGN]
    outcomes = [0, 0]
    for step in range(1, 1000):
        folder = Path(root, str(step))
        publish(folder, FIRST)
        fill(folder, FOREIGN)
        status = in_child(lambda: publish_until(folder, step, fault, lacking))()  # noqa: B023
        left = seen(folder)
        assert len(set(left.values()) - {"mine"}) <= 1, (step, left)
        assert left in whole or lacking == "os.symlink", (step, left)
        require_writable(folder, ["summary.json"], SELF)
        assert is_tidy(folder) and (seen(folder) == left or lacking == "os.symlink"), step
        outcomes[whole.index(seen(folder))] += 1
        publish(folder, {"summary.json": "3"})
        assert seen(folder) == {"summary.json": "3"} | FOREIGN, step
        if status == 0:
            return outcomes
    raise AssertionError("the publication never ended")


def race(root):
    sets = [{"summary.json": str(i), f"{i}.vtu": str(i), "all.vtu": str(i)} for i in range(4)]
    waits = [in_child(lambda s=s: [publish(Path(root), s) for _ in range(20)]) for s in sets]
    assert [wait() for wait in waits] == [0] * 4
    assert seen(Path(root)) in sets
    assert is_tidy(Path(root))


def race_for_new_folders(root):
    def run(number):
        for turn in range(60):
            folder = Path(root, str(turn), "results")
            for _ in range(3):
                require_writable(folder, ["summary.json"], SELF)
            publish(folder, {"summary.json": str(number)})

    waits = [in_child(lambda number=number: run(number)) for number in range(3)]
    assert [wait() for wait in waits] == [0] * 3
    assert all(is_tidy(folder) for folder in Path(root).glob("*/results"))


def claim_and_die(root, has_locks):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "no locks here")

    if not has_locks:
        fcntl.flock = no_locks
    folder, (reading, writing) = Path(root), os.pipe()

    def hold():
        with claimed(folder, SELF):
            publish(folder, FIRST)
            os.write(writing, str(os.getpid()).encode())
            signal.alarm(60)
            signal.pause()

    with pytest.raises(InputError, match="new results are in"), results_folder(folder, SELF):
        wait = in_child(hold)
        pid = int(os.read(reading, 20))
    try:
        with pytest.raises(InputError, match="still writing"), claimed(folder, SELF):
            pass
        with pytest.raises(InputError, match="still writing"):
            publish(folder, SECOND)
        assert seen(folder) == FIRST
    finally:
        os.kill(pid, signal.SIGKILL)
        wait()
    with claimed(folder, SELF):
        publish(folder, SECOND)
    assert seen(folder) == SECOND and is_tidy(folder)


def call(run_python, text, *arguments):
    """Forking needs a small process without threads, so it is done in a new one.

    A kill loses nothing that was written, so these thousands of changes need not wait for the disk.
    """
    script = f"import sys; from output.test_folder import *; os.fsync = int; {text}"
    result = run_python("-c", script, *arguments, cwd=Path(__file__).parents[1])
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize(
    ("fault", "lacking"),
    [
        ("kill", ""),
        ("kill", "os.link"),
        ("kill", "os.symlink"),
        ("interrupt", ""),
        ("fill_disk", ""),
    ],
)
def test_a_fault_at_any_step_leaves_one_whole_set(run_python, tmp_path, fault, lacking):
    output = call(run_python, f"print(*sweep(sys.argv[1], {fault}, {lacking!r}))", tmp_path)
    earlier, later = map(int, output.split())
    assert earlier > 10 and later > 5


def test_a_claim_lasts_as_long_as_its_process(run_python, tmp_path):
    text = "claim_and_die(sys.argv[1], True); claim_and_die(sys.argv[2], False)"
    call(run_python, text, tmp_path / "locks", tmp_path / "none")


@pytest.mark.parametrize("has_links", [True, False])
def test_files_and_folders_are_synced_before_they_are_renamed(folder, monkeypatch, has_links):
    synced, unsynced, rename = [], [], os.replace

    def checked(source, target):
        if Path(source).is_file() and not Path(source).is_symlink():
            unsynced.extend({os.stat(source).st_ino, Path(source).parent.stat().st_ino} - {*synced})
        synced.append(None)
        rename(source, target)

    def no_links(*_):
        raise PermissionError(errno.EPERM, "no links here")

    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_ino))
    monkeypatch.setattr(os, "replace", checked)
    if not has_links:
        monkeypatch.setattr(os, "symlink", no_links)
    publish(folder, SECOND)
    after_last_rename = synced[len(synced) - synced[::-1].index(None) :]
    assert not unsynced
    assert {(folder / name).parent.stat().st_ino for name in SECOND} <= {*after_last_rename}


def test_concurrent_runs_leave_one_whole_set(run_python, tmp_path):
    call(run_python, "race(sys.argv[1])", tmp_path / "out")


def test_concurrent_runs_make_the_same_new_folder(run_python, tmp_path):
    call(run_python, "race_for_new_folders(sys.argv[1])", tmp_path)


@pytest.mark.parametrize("made_again", [False, True])
def test_a_folder_that_another_run_removes_meanwhile(tmp_path, monkeypatch, made_again):
    folder, flock = tmp_path / "out", fcntl.flock
    folder.mkdir()

    def after_the_other_run(*arguments):
        monkeypatch.undo()
        folder.rmdir()
        if made_again:
            folder.mkdir()
        flock(*arguments)

    monkeypatch.setattr(fcntl, "flock", after_the_other_run)
    publish(folder, FIRST)
    assert seen(folder) == FIRST and is_tidy(folder)
