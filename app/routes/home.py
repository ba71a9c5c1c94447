"""The front page, and signing a browser in and out."""

from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from app.auth import COOKIE, cross_site_refusal
from app.problems import ProblemError
from app.uploads import limited_body
from store.keys import cookie_for

router = APIRouter(include_in_schema=False)

_MAX_FORM_BYTES = 4096
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>bpinn</title>
<main style="font-family: system-ui; max-width: 40em; margin: 4em auto">
<h1>bpinn</h1>{content}</main></html>"""
_SIGNED_IN = """<p>This browser is signed in.
<p><a href="/docs">API reference</a> · <a href="/v1/jobs">Jobs</a> · <a href="/v1/models">Models</a>
<form method="post" action="/signout"><button>Sign out</button></form>"""
_SIGNED_OUT = """<form method="post" action="/signin">
<label>API key <input name="key" type="password" required></label>
<button>Sign in</button></form>"""


@router.get("/")
async def home(request: Request) -> HTMLResponse:
    signed_in = await request.app.state.gate.name_of_browser(request)
    return HTMLResponse(_PAGE.format(content=_SIGNED_IN if signed_in else _SIGNED_OUT))


@router.get("/signin")
async def sign_in(request: Request, key: str = "") -> Response:
    if not await request.app.state.gate.name_of_key(key):
        raise ProblemError(401, "unauthorized", "key: it is not an API key of this service.")
    response = RedirectResponse("/", 303)
    secure = request.url.scheme == "https"
    response.set_cookie(COOKIE, cookie_for(key), httponly=True, samesite="lax", secure=secure)
    return response


@router.post("/signin")
async def sign_in_by_form(request: Request) -> Response:
    if refusal := cross_site_refusal(request):
        return refusal
    body = b"".join([chunk async for chunk in limited_body(request, _MAX_FORM_BYTES, "a key")])
    fields = parse_qs(body.decode(errors="replace"))
    return await sign_in(request, fields.get("key", [""])[0].strip())


@router.post("/signout")
async def sign_out(request: Request) -> Response:
    response = RedirectResponse("/", 303)
    response.delete_cookie(COOKIE)
    return cross_site_refusal(request) or response
