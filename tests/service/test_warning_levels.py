"""Notes are told from warnings wherever either is shown."""

import csv
import io
import json

import h5py

from bpinn.cli.listing import show_jobs
from bpinn.cli.outcomes import Outcome, SummaryTable
from bpinn.cli.terminal import warn
from store.tables import Job
from tests.service.calls import QUICK_INVERSION, answer, state, submit
from workers.runner import Runner

# As released versions stored them. The note quotes what the filter looks for.
NOTE = {"code": "taken_from_file", "message": 'From the file: "code": "x".'}
DOUBT = {"code": "poor_fit", "message": "It fits poorly.", "remedy": ""}


def job_with(http, backend, *warnings):
    job = submit(http, "inversions", QUICK_INVERSION)
    with backend.database.transaction() as session:
        session.get(Job, job["id"]).warnings = list(warnings)
    return state(http, job)


def test_stored_warnings_get_a_level_and_jobs_are_found_by_it(idle):
    http, backend = idle()
    plain, noted, doubted = (job_with(http, backend, *its) for its in ([], [NOTE], [NOTE, DOUBT]))
    assert [one["level"] for one in doubted["warnings"]] == ["note", "warning"]

    def found(**only):
        return answer(http.get("/v1/jobs", params=only))["items"]

    assert (found(warned=True), found(warned=False)) == ([doubted, noted], [plain])
    assert found(warned=True, count_notes=False) == [doubted]
    assert found(warned=False, count_notes=False) == [noted, plain]

    Runner(backend, "worker").run(noted["id"])
    with h5py.File(io.BytesIO(http.get(f"/v1/jobs/{noted['id']}/results.h5").content)) as bundle:
        assert json.loads(bundle["warnings"][()])[0] == NOTE | {"level": "note"}


def test_the_command_line(idle, capsys, tmp_path):
    http, backend = idle()
    job = job_with(http, backend, NOTE, DOUBT)
    warn(job["warnings"])
    show_jobs([job | {"done": True}], as_json=False)
    printed = capsys.readouterr()
    assert printed.err == f"note: {NOTE['message']}\nwarning: It fits poorly.\n"
    assert printed.out.endswith("poor_fit, 1 note\n")

    table = SummaryTable(tmp_path)
    table.update(Outcome("a", f"{n}", "succeeded", warnings=job["warnings"][:n]) for n in range(3))
    rows = csv.DictReader(io.StringIO(table.path.read_text()))
    assert [row["level"] for row in rows] == ["", "note", "warning"]
