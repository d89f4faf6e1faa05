"""A cache's contents with their sizes and requests: filtered, grouped, sorted and paged."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from forecache.control.controller import Controller
from forecache.control.names import Names, in_parts
from forecache.control.validation import check_known
from forecache.control.views.listings import Finish, declared_titles
from forecache.control.views.paging import Page
from forecache.control.views.residents import Residents
from forecache.errors import InputError
from forecache.traffic.ids import file_of

Sort = Literal["size", "requests"]
Grouping = Literal["prefix", "title"]
Titles = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Question:
    cache: str | None
    page: Page
    sort: Sort = "size"
    prefix: str = ""
    title: str | None = None
    group: Grouping | None = None


def list_contents(controller: Controller, question: Question) -> Finish:
    """Returns a way to finish while the controller goes on."""
    network, slot = controller.network, controller.state.slot
    if question.cache is None and len(network.caches) > 1:
        raise InputError("cache: is required, because there are several")
    check_known("cache", question.cache, network.caches)
    cache = question.cache or next(iter(network.caches))
    needs_titles = question.title is not None or question.group == "title"
    titles, residents = declared_titles(controller, question.title) if needs_titles else {}, Residents(controller)
    about = {"cache": cache, "slot": slot, "capacity": network.config.caches[cache].room, "unit": network.config.unit}
    return lambda: about | _answer(residents, cache, titles, question)


def _answer(residents: Residents, cache: str, titles: Titles, question: Question) -> dict[str, Any]:
    held, ids = residents.at(cache), residents.ids
    rows = _matching(ids, held.item, titles, question)
    item = held.item[rows]
    taken, requests = (held.size * held.share)[rows], residents.requests(cache, item)
    sums = {"objects": len(rows), "bytes": float(taken.sum()), "requests": float(requests.sum())}
    if question.group:
        return sums | _grouped(_names(ids, item), taken, requests, titles, question)
    listed = [
        {
            "object": ids[item[k]],
            "size": float(held.size[rows[k]]),
            "share": float(held.share[rows[k]]),
            "bytes": float(taken[k]),
            "requests": float(requests[k]),
            "part": "plan" if rows[k] < held.planned else "reactive",
        }
        for k in _page_of(taken, requests, question)
    ]
    return sums | question.page.among(len(rows)) | {"contents": listed}


def _matching(ids: list[str], item: np.ndarray, titles: Titles, question: Question) -> np.ndarray:
    """In the order in which the objects were first seen, so that equals keep their places from page to page."""
    rows = np.argsort(item)
    if question.prefix:
        rows = rows[np.fromiter((name.startswith(question.prefix) for name in _names(ids, item[rows])), bool)]
    if question.title is not None:
        files = titles[question.title]
        rows = rows[np.fromiter((name in files or file_of(name) in files for name in _names(ids, item[rows])), bool)]
    return rows


def _names(ids: list[str], item: np.ndarray) -> Iterator[str]:
    for part in in_parts(len(item)):
        yield from map(ids.__getitem__, item[part].tolist())


def _page_of(taken: np.ndarray, requests: np.ndarray, question: Question) -> list[int]:
    return np.argsort(-(taken if question.sort == "size" else requests), kind="stable")[question.page.rows].tolist()


def _grouped(
    names: Iterator[str], taken: np.ndarray, requests: np.ndarray, titles: Titles, question: Question
) -> dict[str, Any]:
    members = _by_title(names, titles) if question.group == "title" else _by_prefix(names, question.prefix)
    groups = Names()
    row, group = np.fromiter(((row, groups[name]) for row, name in members), np.dtype((int, 2))).T
    objects, taken, requests = np.bincount(group), np.bincount(group, taken[row]), np.bincount(group, requests[row])
    listed = [
        {
            "group": groups.ids[k] or None,
            "objects": int(objects[k]),
            "bytes": float(taken[k]),
            "requests": float(requests[k]),
        }
        for k in _page_of(taken, requests, question)
    ]
    return question.page.among(len(groups)) | {"groups": listed}


def _by_prefix(names: Iterator[str], prefix: str) -> Iterator[tuple[int, str]]:
    start = max(len(prefix), 1)
    for row, name in enumerate(names):
        yield row, name[: name.find("/", start) + 1] or file_of(name)


def _by_title(names: Iterator[str], titles: Titles) -> Iterator[tuple[int, str]]:
    """An object in no title is under the empty name, which no title has."""
    titles_of: dict[str, list[str]] = {}
    for title, files in titles.items():
        for file in files:
            titles_of.setdefault(file, []).append(title)
    for row, name in enumerate(names):
        for title in titles_of.get(name) or titles_of.get(file_of(name)) or [""]:
            yield row, title
