"""The service from Python. Importing this loads neither the compiler nor the server."""

from smoothsdp.client.asynchronous import AsyncClient
from smoothsdp.client.blocking import Client
from smoothsdp.client.errors import JobFailed, ServiceError

__all__ = ["AsyncClient", "Client", "JobFailed", "ServiceError"]
