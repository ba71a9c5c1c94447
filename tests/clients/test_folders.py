"""`bpinn invert` on folders: what it skips, the table that it writes, and --watch."""

import csv
import io
import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from typer import BadParameter

from bpinn.cli import inputs
from bpinn.cli.inputs import Inputs
from bpinn.client.connection import Connection
from tests.launching import BPINN, wait_for
from tests.service.calls import answer, pictures

QUICK = ("--estimator", "analytic", "--noise", "0.1")
IDENTITY = ("--operator", '{"kind": "identity"}', *QUICK)


@pytest.fixture
def scans(folder):
    Path("scans/sub").mkdir(parents=True)
    for seed, name in enumerate(("a2.tif", "a10.tif")):
        tifffile.imwrite(f"scans/{name}", np.float32(pictures(1, seed)[0]))
    return Path("scans")


def table(path="out/summary.csv"):
    return list(csv.DictReader(io.StringIO(Path(path).read_text("utf-8-sig"))))


def worked_on(ended):
    return [Path(o["input"]).name for o in json.loads(ended.stdout) if not o["skipped"]]


def test_a_folder_is_inverted_once_and_a_bad_file_stops_nothing(bpinn, scans):
    for name in ("=bad é.tif", ".hidden", "copying.tif.part", "sub/deep.tif"):
        (scans / name).write_bytes(b"II*\0")
    np.save("scans/psf.npy", np.ones((1, 1)))
    command = ("invert", "scans", "--psf", "scans/psf.npy", *QUICK, "-o", "out", "--json")
    assert worked_on(bpinn(*command, code=1)) == ["=bad é.tif", "a2.tif", "a10.tif"]
    first = {row["folder"]: row for row in table()}
    statuses = {name: row["status"] for name, row in first.items()}
    assert statuses == {"a2": "succeeded", "a10": "succeeded", "'=bad é": "failed"}
    assert first["'=bad é"]["code"] == "unreadable_file"
    assert first["a2"]["estimator"] == "analytic"

    os.utime(scans / "a2.tif", (0, 0))
    assert worked_on(bpinn(*command, code=1)) == ["=bad é.tif"]
    assert {row["folder"]: row for row in table()} == first

    (scans / "=bad é.tif").unlink()
    (scans / "a10.tif").unlink()
    assert worked_on(bpinn(*command)) == []
    assert [row["folder"] for row in table()] == ["a2", "a10"]


def test_whatever_changes_the_result_has_it_made_again(bpinn, scans, http):
    def run(*more):
        options = ("--operator", "changing", *QUICK, "--pattern", "A2*", "-o", "out", "--json")
        return worked_on(bpinn("invert", "scans", *options, *more))

    def save(**operator):
        http.delete("/v1/operators/changing")
        answer(http.post("/v1/operators", json={"name": "changing", "operator": operator}), 201)

    save(kind="identity")
    assert (run(), run()) == (["a2.tif"], [])
    for change in (
        lambda: tifffile.imwrite(scans / "a2.tif", np.float32(pictures(1, 7)[0])),
        lambda: Path("out/a2/mean.tif").unlink(),
        lambda: save(kind="convolution", psf=[[1]]),
    ):
        change()
        assert run() == ["a2.tif"]
    assert run("--format", "ome.tif") == ["a2.tif"]
    assert tifffile.TiffFile("out/a2/mean.ome.tif").is_ome
    assert run("--format", "ome.tif", "--request", {"seed": 1}) == ["a2.tif"]


def test_files_with_one_stem_keep_their_own_folders(bpinn, scans):
    command = ("invert", "scans", *IDENTITY, "--pattern", "a2*", "-o", "scans", "--json")
    bpinn(*command)
    np.save("scans/a2.npy", pictures(1, 5)[0])
    outcomes = json.loads(bpinn(*command).stdout)
    found = [(o["input"], o["folder"], o["skipped"]) for o in outcomes]
    assert found == [("scans/a2.npy", "scans/a2_npy", False), ("scans/a2.tif", "scans/a2", True)]


def test_a_table_of_the_user_s_is_not_replaced(bpinn, scans):
    Path("summary.csv").write_text("mine\n")
    assert "not a table that bpinn" in bpinn("invert", scans, *IDENTITY, "-o", ".", code=1).stderr
    assert Path("summary.csv").read_text() == "mine\n"


def test_nothing_to_take_is_a_wrong_command_line(bpinn, scans):
    assert "no files" in bpinn("invert", "scans/sub", *IDENTITY, "-o", "out", code=2).stderr
    watching = ("invert", "scans/a2.tif", "--watch", *IDENTITY, "-o", "out")
    assert "a folder to watch" in bpinn(*watching, code=2).stderr


def test_a_file_is_taken_once_it_has_settled_and_again_if_it_changes(folder, monkeypatch):
    now, file = 0, folder / "growing.tif"

    def one_second(_):
        nonlocal now
        now += 1
        if now in (1, 2, 4, 6, 20):
            with file.open("ab") as stream:
                stream.write(b"x")

    monkeypatch.setattr(
        inputs, "time", type("Clock", (), {"sleep": one_second, "monotonic": lambda: now})
    )
    (folder / "empty.tif").touch()
    arrivals = Inputs([folder], folder / "out", "*", []).arrivals(3)
    assert [(next(arrivals), now) for _ in range(2)] == [([file], 9), ([file], 23)]


@pytest.mark.parametrize("size", [10, 3 << 20])
def test_a_file_that_changes_while_it_is_sent_fails_alone(folder, service, size):
    (path := folder / "live.npy").write_bytes(bytes(2 << 20))
    connection = Connection(service.url, service.key)
    with path.open("rb") as stream, pytest.raises(OSError, match="changed while it was sent"):
        connection.upload(stream, path.name, lambda _: os.truncate(path, size))
    connection.close()


@pytest.mark.slow
def test_a_watched_folder(scans, shell):
    command = [*BPINN, "invert", "scans", "--watch", "--settle", "0.3", *IDENTITY, "-o", "out"]
    with subprocess.Popen(command, env=shell, stdout=subprocess.PIPE, text=True) as watcher:

        def status(name):
            rows = table() if Path("out/summary.csv").exists() else []
            return next((row["status"] for row in rows if row["folder"] == name), None)

        try:
            wait_for(lambda: status("a10") == "succeeded")
            whole = (scans / "a2.tif").read_bytes()
            (scans / "late.tif").write_bytes(whole[:500])
            wait_for(lambda: status("late") == "failed")
            (scans / "late.tif").write_bytes(whole)
            wait_for(lambda: status("late") == "succeeded")
        finally:
            watcher.send_signal(signal.SIGINT)
        assert watcher.wait(60) == 130
    assert [row["folder"] for row in table()] == ["a2", "a10", "late"]
    np.testing.assert_array_equal(*(tifffile.imread(f"out/{n}/mean.tif") for n in ("late", "a2")))


def test_a_zarr_folder_is_not_taken_for_a_folder_of_measurements(scans):
    (scans / "zarr.json").write_text("{}")
    with pytest.raises(BadParameter, match="is a Zarr folder"):
        Inputs([scans], Path("out"), "*", [])
