"""Two runs on one folder, killed runs, and file systems with no locks."""

import errno
import fcntl
import json
import os
import time
from contextlib import closing

import pytest

from phasefield_ip.cli import main
from phasefield_ip.errors import InputError, OutputError
from phasefield_ip.results import lock


def leave_holder(folder, host="node-17", boot="another", age=0):
    """The files of a killed run, as every release leaves them."""
    (folder / ".lock").touch()
    os.utime(folder / ".lock", (0, 0))
    path = folder / ".running"
    path.write_text(json.dumps({"host": host, "boot": boot, "pid": 2**22 + 1}))
    os.utime(path, (time.time() - age,) * 2)
    return path


def test_a_run_on_another_node_is_respected_until_it_falls_silent(case, capsys):
    folder = case.parent / "out"
    run = ["run", str(case), "-o", str(folder), "--set=output.pictures=false"]
    main(run)
    holder = leave_holder(folder)
    assert main([*run, "--resume"]) == main([*run, "--overwrite"]) == 2
    printed = capsys.readouterr().err
    assert "on node-17" in printed and f"remove {holder}" in printed
    leave_holder(folder, age=601)
    assert main([*run, "--resume"]) == 0
    assert not holder.exists()


def fail_to_lock(monkeypatch, number):
    def unsupported(*_):
        raise OSError(number, "no locks")

    monkeypatch.setattr(fcntl, "flock", unsupported)


@pytest.mark.parametrize("failure", [None, errno.ENOSYS, errno.ENOLCK])
def test_a_live_run_keeps_another_out(tmp_path, monkeypatch, failure):
    if failure:
        fail_to_lock(monkeypatch, failure)
    with closing(lock.FolderLock(tmp_path)) as first:
        first.acquire()
        for _ in range(2):
            with closing(lock.FolderLock(tmp_path)) as second, pytest.raises(InputError):
                second.acquire()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("failure", [None, errno.ENOSYS, errno.ENOLCK])
def test_a_run_that_was_killed_here_keeps_none_out(tmp_path, monkeypatch, failure):
    if failure:
        fail_to_lock(monkeypatch, failure)
    leave_holder(tmp_path, host=os.uname().nodename)
    with closing(lock.FolderLock(tmp_path)) as held:
        held.acquire()
        assert json.loads((tmp_path / ".running").read_text())["pid"] == os.getpid()


def test_a_killed_container_keeps_none_out(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_BOOT_ID", tmp_path / "boot_id")
    (tmp_path / "boot_id").write_text("this kernel\n")
    holder = leave_holder(tmp_path, boot="this kernel")
    with closing(lock.FolderLock(tmp_path)) as held:
        held.acquire()
    assert not holder.exists()


def test_a_run_beats_and_stops_if_another_takes_over(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_HEARTBEAT", 0.001)
    held = lock.FolderLock(tmp_path)
    held.acquire()
    os.utime(tmp_path / ".running", (0, 0))
    deadline = time.monotonic() + 60
    while not (tmp_path / ".running").stat().st_mtime:
        assert time.monotonic() < deadline
    held.check_held()
    other = leave_holder(tmp_path)
    with pytest.raises(OutputError, match="has taken over"):
        held.check_held()
    held.close()
    assert other.exists()
