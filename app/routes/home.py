"""The front page, and signing a browser in."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse, RedirectResponse

from app.auth import COOKIE, is_signed_in, same_secret, session_token
from app.problems import ProblemError

router = APIRouter(include_in_schema=False)

_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>bpinn</title>
<main style="font-family: system-ui; max-width: 40em; margin: 4em auto">
<h1>bpinn</h1><p>{state}</p>
<p><a href="/docs">API reference</a> · <a href="/v1/jobs">Jobs</a> · <a href="/v1/models">Models</a>
</main></html>"""


@router.get("/")
async def home(request: Request) -> HTMLResponse:
    signed_in = is_signed_in(request, request.app.state.key)
    state = "This browser is signed in." if signed_in else "To sign in, open /signin?key=KEY."
    return HTMLResponse(_PAGE.format(state=state))


@router.get("/signin")
async def sign_in(request: Request, key: str = "") -> RedirectResponse:
    if not same_secret(key, request.app.state.key):
        raise ProblemError(401, "unauthorized", "key: it is not this service's API key.")
    response = RedirectResponse("/", 303)
    secure = request.url.scheme == "https"
    response.set_cookie(COOKIE, session_token(key), httponly=True, samesite="lax", secure=secure)
    return response
