"""The Python client of forecache."""

from forecache_client.async_client import AsyncClient
from forecache_client.client import Client
from forecache_client.core.counters import Counters
from forecache_client.core.errors import ForecacheError, RefusedError, UnreachableError
from forecache_client.core.plans import CachePlan, Plan, Route
from forecache_client.core.rows import Prediction
from forecache_client.core.sequences import ReadAheadRules
from forecache_client.core.settings import Settings

__all__ = [
    "AsyncClient",
    "CachePlan",
    "Client",
    "Counters",
    "ForecacheError",
    "Plan",
    "Prediction",
    "ReadAheadRules",
    "RefusedError",
    "Route",
    "Settings",
    "UnreachableError",
]
