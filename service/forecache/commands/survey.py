"""Gathers how a deployment is doing. What it returns is what `forecache status --json` prints."""

from typing import Any

from forecache.commands.service import Service
from forecache.errors import NotFoundError, UnavailableError

Status = dict[str, Any]


def survey(service: Service, name: str) -> Status:
    status = {"name": name} | service.call("GET", f"{name}/stats")
    status["configuration"] = service.call("GET", name)
    status["controls"] = service.call("GET", f"{name}/controls")
    status["capacity"] = service.call("GET", f"{name}/capacity")
    verdict = service.call("GET", f"{name}/verdict")
    return status | verdict | {"attention": [fault["message"] for fault in verdict["attention"]]}


def survey_all(service: Service) -> dict[str, Status]:
    """One that cannot be read, such as a quarantined one, has only an `error`, and does not hide the others."""
    found = {}
    for name in service.call("GET", "")["deployments"]:
        try:
            found[name] = survey(service, name)
        except NotFoundError:
            if name in service.call("GET", "")["deployments"]:
                raise
        except UnavailableError as error:
            found[name] = {"name": name, "error": str(error)}
    return found
