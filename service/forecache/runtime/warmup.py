"""Compiles every kernel, or loads it from the disk cache, before the service says that it is ready."""

from forecache.control import events
from forecache.control.config import parse_deployment
from forecache.control.controller import Controller


def warm_up() -> None:
    controller = Controller(parse_deployment({"caches": {"a": {"capacity": 1}}}))
    controller.apply(events.Requests(["x"]))
    controller.apply(events.Configure({"caches": {"a": {"capacity": 2}}}))
    controller.admit(events.Controls())
    controller.route("x", None)
    controller.explain("x")
