"""The pages for people, and the cookie by which a browser keeps an API key."""

from collections.abc import Callable
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Path, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader

from smoothsdp.verdict import beyond, number, of_answer, of_input, outward, standing
from smoothsdp_service.auth import KEY_COOKIE, UNAUTHORIZED, Owner, owner_of, page_key
from smoothsdp_service.backend import Backend, TheBackend
from smoothsdp_service.errors import documented
from smoothsdp_service.guards import came_by_tls
from smoothsdp_service.pages.controls import upload_form
from smoothsdp_service.pages.report import headline, report
from smoothsdp_service.routes.views import NO_JOB, found, shown

router = APIRouter(tags=["jobs"])

DOCS_FILES = "/static-offline-docs"

_RECENT_JOBS = 25
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}
_templates = Environment(
    loader=PackageLoader("smoothsdp_service.pages"), autoescape=True, trim_blocks=True
)
_templates.filters |= {
    each.__name__: each
    for each in (beyond, number, outward, headline, of_answer, of_input, standing)
}


@router.get("/", include_in_schema=False)
def home(request: Request, backend: TheBackend) -> Response:
    def values(owner: str) -> dict[str, Any]:
        records, _ = backend.jobs.page(owner, None, None, _RECENT_JOBS)
        return {"jobs": list(map(shown, records)), "form": upload_form()}

    return _page("home.html", values, request, backend)


@router.get(
    "/jobs/{id}/report",
    response_class=HTMLResponse,
    responses=UNAUTHORIZED | NO_JOB | documented({503: "A store is unavailable."}),
    openapi_extra={"security": [{"apiKey": []}]},
)
def get_report(
    job_id: Annotated[str, Path(alias="id")], request: Request, backend: TheBackend
) -> Response:
    """A page for people: the verdict, the certificate, plots and downloads."""

    def values(owner: str) -> dict[str, Any]:
        return report(found(backend.jobs.get(job_id, owner), job_id), backend)

    return _page("report.html", values, request, backend)


@router.get("/docs", include_in_schema=False)
async def docs() -> Response:
    """Swagger UI, with a script of ours. No other site may frame it and steer the clicks."""
    page = get_swagger_ui_html(
        openapi_url="/openapi.json",
        title="smoothsdp - Swagger UI",
        swagger_js_url=f"{DOCS_FILES}/swagger-ui-bundle.js",
        swagger_css_url=f"{DOCS_FILES}/swagger-ui.css",
        swagger_favicon_url=f"{DOCS_FILES}/favicon.png",
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
    )
    html = bytes(page.body).replace(b"</head>", b'<script src="/static/docs.js"></script></head>')
    return HTMLResponse(html, headers={"Content-Security-Policy": "frame-ancestors 'none'"})


@router.post("/session", include_in_schema=False, status_code=204)
def sign_in(_: Owner, request: Request, response: Response) -> None:
    response.set_cookie(KEY_COOKIE, quote(_key(request) or "", safe=""), **_cookie_flags(request))


@router.delete("/session", include_in_schema=False, status_code=204)
def sign_out(request: Request, response: Response) -> None:
    response.delete_cookie(KEY_COOKIE, **_cookie_flags(request))


def _cookie_flags(request: Request) -> dict[str, Any]:
    return {"httponly": True, "samesite": "strict", "secure": came_by_tls(request)}


def _key(request: Request) -> str | None:
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    return key if scheme.lower() == "bearer" else page_key(request)


def _page(
    template: str, values: Callable[[str], dict[str, Any]], request: Request, backend: Backend
) -> Response:
    """A browser gets its refusals as pages too; one of them asks for the key."""
    status, headers, keys = 200, dict(_HEADERS), backend.settings.api_keys
    try:
        context = values(owner_of(_key(request), keys))
    except HTTPException as error:
        if "text/html" not in request.headers.get("accept", ""):
            raise
        template, context = "refusal.html", {"error": error}
        status, headers = error.status_code, headers | dict(error.headers or {})
    html = _templates.get_template(template).render(context, signed_in=keys and status != 401)
    return HTMLResponse(html, status, headers)
