"""A request that waits ends with the access that let it in."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.auth import COOKIE, MAIN_KEY
from store.keys import Caller, hashed
from tests.launching import wait_for
from tests.service.calls import QUICK_INVERSION, answer, new_key, refusal, submit


@pytest.mark.parametrize("way_in", ["key", "browser"])
def test_waits_and_event_streams_end_and_those_of_others_go_on(idle, way_in):
    http, backend = idle()
    path = f"/v1/jobs/{submit(http, 'inversions', QUICK_INVERSION)['id']}"
    cookie = backend.browser_sessions.begin(Caller(MAIN_KEY, hashed("key")))
    browser = {"X-API-Key": "", "Cookie": f"{COOKIE}={cookie}", "Sec-Fetch-Site": "same-origin"}
    theirs = new_key(http, "guest") if way_in == "key" else browser
    watched = http.app.state.job_watcher._waiting
    with http, ThreadPoolExecutor(4) as pool:
        try:
            waiting, events, other = (
                pool.submit(http.get, path + end, headers=headers)
                for end, headers in (("?wait=120", theirs), ("/events", theirs), ("?wait=120", {}))
            )
            sending = pool.submit(
                http.post, "/v1/inversions?wait=120", json=QUICK_INVERSION, headers=theirs
            )
            wait_for(lambda: sum(map(len, list(watched.values()))) == 4)
            if way_in == "key":
                http.delete("/v1/keys/guest")
            else:
                backend.browser_sessions.end(cookie)
            for request in (waiting, sending):
                refusal(request.result(30), 401, "unauthorized")
            (event,) = events.result(30).text.strip().split("\n\n")
            assert json.loads(event.removeprefix("data: "))["status"] == "queued"
            assert not other.done()
        finally:
            for job in answer(http.get("/v1/jobs"))["items"]:
                http.post(f"/v1/jobs/{job['id']}/cancel")
        assert answer(other.result(30))["status"] == "canceled"
