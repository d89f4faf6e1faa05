"""`forecache status`: once, or for as long as someone watches."""

import argparse
import json
import sys
import time
from collections.abc import Iterator
from typing import Any

from rich.console import Console
from rich.text import Text

from forecache.commands.service import Service
from forecache.commands.status_text import details, overview
from forecache.commands.survey import survey, survey_all
from forecache.commands.terminal import printable, show
from forecache.errors import DeclinedError, ForecacheError, InputError, UnauthorizedError, UnavailableError
from forecache.phrases import some

# A little more than a call waits for a takeover.
TIMEOUT_SECONDS = 20


def show_status(arguments: argparse.Namespace) -> None:
    with Service(arguments.service, arguments.token_file, TIMEOUT_SECONDS) as service:
        if arguments.watch:
            _watch(service, arguments)
            return
        found = _read(service, arguments.deployment)
    show([json.dumps(found)] if arguments.json else _lines(found))
    statuses = [found] if arguments.deployment else found["deployments"].values()
    if unread := [status["name"] for status in statuses if "error" in status]:
        raise UnavailableError(f"could not read {some(unread)}")
    if arguments.check and (faulty := [status["name"] for status in statuses if status["attention"]]):
        raise DeclinedError(f"attention is needed in {some(faulty)}")


def _read(service: Service, name: str | None) -> dict[str, Any]:
    service.check_protocol()
    return survey(service, name) if name else {"deployments": survey_all(service)}


def _lines(found: dict[str, Any]) -> list[str]:
    return list(overview(found["deployments"]) if "deployments" in found else details(found))


def _readings(service: Service, arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Only a bad URL or a refused token ends them, since waiting mends neither."""
    while True:
        try:
            found = _read(service, arguments.deployment)
        except (InputError, UnauthorizedError):
            raise
        except ForecacheError as error:
            found = {"error": str(error)}
        yield {"time": time.time()} | found
        time.sleep(arguments.interval)


def _watch(service: Service, arguments: argparse.Namespace) -> None:
    readings = _readings(service, arguments)
    if arguments.json:
        for found in readings:
            show([json.dumps(found)])
    elif not sys.stdout.isatty() or (console := Console()).is_dumb_terminal:
        for found in readings:
            show([_clock(found), *([found["error"]] if "error" in found else _lines(found)), ""])
    else:
        _redraw(console, readings)


def _redraw(console: Console, readings: Iterator[dict[str, Any]]) -> None:
    """While the service is away, its last figures stay on the screen, under the reason and their age."""
    last: list[str] = []
    with console.screen() as screen:
        for found in readings:
            if "error" not in found:
                last = [f"As of {_clock(found)}. Ctrl-C ends this.", "", *_lines(found)]
            trouble = [f"{_clock(found)} Trying again: {found['error']}", ""] if "error" in found else []
            screen.update(Text("\n".join(map(printable, [*trouble, *last]))))


def _clock(found: dict[str, Any]) -> str:
    return time.strftime("%H:%M:%S", time.localtime(found["time"]))
