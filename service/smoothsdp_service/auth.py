"""API keys. A job belongs to the key that made it."""

import hashlib
from functools import cache
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from smoothsdp_service.backend import TheBackend
from smoothsdp_service.errors import documented

UNAUTHORIZED = documented({401: "The service has API keys, and the request has none of them."})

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
    return owner_of(bearer.credentials if bearer else None, backend.settings.api_keys)


Owner = Annotated[str, Depends(_owner)]
