"""Output has the rights of any new file in its place, so that colleagues on a shared drive can use it."""

import os
import stat
import struct
import sys

import pytest

from tests.support import toy
from trueup.reports.files import write_report
from trueup.runs.folder import RunDestination, ScratchFolder
from trueup.testing.scaffold import write_plugin

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it sets groups and access lists as Linux does")


def share_by_group(folder):
    others = {4242} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    os.chown(folder, -1, min(others, default=-1))
    folder.chmod(0o2775)


def share_by_access_list(folder):
    owner, own_group, named_group, mask, others = 1, 4, 8, 16, 32
    entries = [(owner, 7, -1), (own_group, 5, -1), (named_group, 7, 4242), (mask, 7, -1), (others, 0, -1)]
    packed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(folder, "system.posix_acl_default", packed)
    except OSError:
        pytest.skip("this file system has no access lists")


def rights(path):
    lists = {name: os.getxattr(path, name) for name in os.listxattr(path) if "acl" in name}
    return stat.filemode(path.stat().st_mode), path.stat().st_gid, lists


@pytest.mark.parametrize("share", [share_by_group, share_by_access_list])
def test_runs_reports_and_plugins_get_the_rights_of_an_ordinary_file(settle_toy, tmp_path, share):
    shared = tmp_path / "shared"
    shared.mkdir()
    share(shared)
    (shared / "folder").mkdir()
    (shared / "file").touch()
    inputs = toy.write(tmp_path / "in")

    run = settle_toy(inputs, out=shared / "2023" / "run")
    write_report(run, shared / "report.html")
    write_report(run, shared / "report.xlsx")
    write_plugin(shared / "station-service")
    private = settle_toy(inputs)
    copy = RunDestination(shared / "copy", overwrite=False)
    copy.publish_copy(private.folder)
    copy.scratch.remove()

    assert (shared / "copy" / "ledger.parquet").read_bytes() == (run.folder / "ledger.parquet").read_bytes()
    for path in shared.rglob("*"):
        assert rights(path) == rights(shared / ("folder" if path.is_dir() else "file")), path


def test_work_in_the_temporary_folder_is_private():
    scratch = ScratchFolder()
    assert stat.S_IMODE(scratch.path.stat().st_mode) & 0o077 == 0
