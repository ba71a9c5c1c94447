"""The page and its files, and signing a browser in and out."""

from functools import partial
from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from starlette.concurrency import run_in_threadpool

from app.auth import COOKIE, cross_site_refusal, is_navigation
from app.common import Store
from app.page.assets import ASSETS, asset
from app.problems import ProblemError
from app.uploads import limited_body

router = APIRouter(include_in_schema=False)

_MAX_FORM_BYTES = 4096


@router.get("/")
async def home(request: Request) -> Response:
    signed_in = await request.app.state.gate.caller_of_browser(request)
    response = asset("index.html" if signed_in else "signin.html")
    response.headers["Cache-Control"] = "no-store"
    return response


@router.get("/docs")
async def reference() -> Response:
    return asset("docs.html")


@router.get("/static/{name:path}")
async def page_file(name: str) -> Response:
    if name not in ASSETS:
        raise ProblemError(404, "not_found", "The page has no such file.")
    return asset(name)


@router.get("/signin")
async def sign_in(request: Request, store: Store, key: str = "") -> Response:
    if not (caller := await request.app.state.gate.caller_of_key(key)):
        if is_navigation(request):
            return RedirectResponse("/?wrong_key", 303)
        raise ProblemError(401, "unauthorized", "key: it is not an API key of this service.")
    response = RedirectResponse("/", 303)
    # On a full disk too, since a user of the page must sign in to delete anything.
    begin = partial(store.browser_sessions.begin, caller)
    cookie = await run_in_threadpool(store.database.reserve.drawing_on, begin)
    secure = request.url.scheme == "https"
    response.set_cookie(COOKIE, cookie, httponly=True, samesite="lax", secure=secure)
    return response


@router.post("/signin")
async def sign_in_by_form(request: Request, store: Store) -> Response:
    if refusal := cross_site_refusal(request):
        return refusal
    body = b"".join([chunk async for chunk in limited_body(request, _MAX_FORM_BYTES, "a key")])
    fields = parse_qs(body.decode(errors="replace"))
    return await sign_in(request, store, fields.get("key", [""])[0].strip())


@router.post("/signout")
def sign_out(request: Request, store: Store) -> Response:
    if refusal := cross_site_refusal(request):
        return refusal
    store.browser_sessions.end(request.cookies.get(COOKIE, ""))
    response = RedirectResponse("/", 303)
    response.delete_cookie(COOKIE)
    return response
