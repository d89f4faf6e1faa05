"""The titles that are declared, and the predictions that are pending.

Each function takes what it needs from the controller, and returns a way to finish while the controller goes on.
"""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from forecache import limits
from forecache.control.controller import Controller
from forecache.control.views.paging import Page
from forecache.core.model.catalogue import NONE
from forecache.errors import NotFoundError, quote

Finish = Callable[[], dict[str, Any]]


def declared_titles(controller: Controller, only: str | None) -> dict[str, dict[str, float]]:
    """A title's files are replaced and never edited, so they need no copy."""
    files = controller.titles.files
    if only is not None and only not in files:
        raise NotFoundError(f"title: there is no title {quote(only)}; POST /titles declares one")
    return files.copy() if only is None else {only: files[only]}


def list_titles(controller: Controller, prefix: str, only: str | None, page: Page) -> Finish:
    titles, openings = declared_titles(controller, only), controller.titles.openings
    shown = limits.TITLE_FILES_SHOWN if only is None else None

    def finish() -> dict[str, Any]:
        names = [name for name in titles if name.startswith(prefix)]
        listed = [
            {
                "title": name,
                "in_order": name in openings,
                "file_count": len(titles[name]),
                "files": dict(islice(titles[name].items(), shown)),
            }
            for name in names[page.rows]
        ]
        return page.among(len(names)) | {"titles": listed}

    return finish


def list_predictions(controller: Controller, source: str | None, name: str | None, page: Page) -> Finish:
    state, ids, slot = controller.state, controller.names.ids, controller.state.slot
    rows = state.predictions.rows[: state.predictions.row_count]
    # A row that was withdrawn before its first slot ends before it begins.
    wanted = rows["last"] >= np.maximum(rows["first"], slot)
    if source is not None:
        wanted &= rows["source"] == controller.sources.get(source, NONE)
    if name is not None:
        wanted &= state.catalogue.pairs["object"][rows["pair"]] == controller.names.get(name, NONE)
    matching = np.flatnonzero(wanted)
    rows = rows[matching[page.rows]]
    pairs, locations = state.catalogue.pairs[rows["pair"]], list(controller.network.locations)
    sources = {row: source for source, row in controller.sources.items()}

    def finish() -> dict[str, Any]:
        listed = [
            {"object": ids[pair["object"]], "location": locations[pair["location"]], "source": sources[row["source"]]}
            | _terms(row)
            for row, pair in zip(rows, pairs, strict=True)
        ]
        return {"slot": slot} | page.among(len(matching)) | {"predictions": listed}

    return finish


def _terms(row: np.void) -> dict[str, Any]:
    has_window = row["end"] != 0
    return {
        "weight": float(row["total" if has_window else "weight"]),
        "first_slot": int(row["first"]),
        "last_slot": None if has_window else int(row["last"]),
        "from": float(row["start"]) if has_window else None,
        "until": float(row["end"]) if has_window else None,
    }
