"""API keys. A job belongs to the key that made it."""

import hashlib
from functools import cache
from typing import Annotated
from urllib.parse import unquote

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from smoothsdp_service.backend import TheBackend
from smoothsdp_service.errors import documented

UNAUTHORIZED = documented({401: "The service has API keys, and the request has none of them."})

KEY_COOKIE = "smoothsdp_key"

_bearer = HTTPBearer(
    auto_error=False, scheme_name="apiKey", description="Needed if SMOOTHSDP_API_KEYS is set."
)


def _digest(key: str) -> str:
    return hashlib.sha256(f"smoothsdp owner {key}".encode()).hexdigest()[:32]


@cache
def _owners(api_keys: str) -> frozenset[str]:
    return frozenset(map(_digest, api_keys.split(",")))


def owner_of(key: str | None, api_keys: str | None) -> str:
    """Digests are compared and not keys, so the time that it takes gives none away."""
    if api_keys is None:
        return ""
    if key and (owner := _digest(key.strip())) in _owners(api_keys):
        return owner
    cause = "this API key is not known" if key else "this service needs an API key"
    raise HTTPException(
        401, f"{cause}; send one as 'Authorization: Bearer KEY'", {"WWW-Authenticate": "Bearer"}
    )


async def _owner(
    request: Request,
    backend: TheBackend,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
) -> str:
    return owner_of(bearer.credentials if bearer else page_key(request), backend.settings.api_keys)


def page_key(request: Request) -> str | None:
    """The key in the cookie of the pages.

    A browser adds that to requests that other sites cause, but only the pages' own script can add
    this header. So without the header, the cookie opens nothing that changes a job.
    """
    if request.method == "GET" or "x-requested-with" in request.headers:
        return unquote(request.cookies.get(KEY_COOKIE, ""))
    return None


Owner = Annotated[str, Depends(_owner)]
