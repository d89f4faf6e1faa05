"""Extends the pending predictions of a manifest to its opening, once an agent has found that.

Most titles of a long tail are on one viewer's list at a time, so a later prediction would come too late.
"""

from collections.abc import Iterator

import numpy as np

from forecache import limits
from forecache.control import events
from forecache.control.intake import encoding
from forecache.control.rules.scope import Scope
from forecache.control.titles import ranked
from forecache.core.planning.stages import FIXED
from forecache.traffic.ids import file_of


def extensions(scope: Scope, sources: dict[str, int], manifests: list[str]) -> Iterator[np.ndarray]:
    """For each source, encoded predictions that end, and are withdrawn, with those that they extend."""
    state, names = scope.state, scope.names
    items = [names[name] for name in manifests if name in names]
    for source in scope.network.item_urls if items else ():
        first, rows = state.slot + (state.stage == FIXED), state.predictions.rows[: state.predictions.row_count]
        rows = rows[(rows["source"] == sources.get(source, -1)) & (rows["last"] >= np.maximum(rows["first"], first))]
        rows = rows[np.isin(state.catalogue.pairs["object"][rows["pair"]], items)]
        if not len(rows):
            continue
        pairs, is_timed = state.catalogue.pairs[rows["pair"]], rows["end"] != 0
        named = [names.ids[item] for item in pairs["object"].tolist()]
        weight, slots = (
            np.where(is_timed, rows["total"], rows["weight"]),
            np.where(is_timed, 1, rows["last"] - first + 1),
        )
        event = events.Predictions(source, named, pairs["location"], weight, None, int(slots.max()), rank=rows["rank"])
        rows_of_file = scope.slices.count if scope.network.config.log_ids.slice_bytes else None
        if (
            state.predictions.pending + scope.titles.rows_of(event, True, rows_of_file, str)
            > limits.PENDING_PREDICTIONS
        ):
            return
        spread, origin = scope.titles.spread(event, True, scope.slices, str)
        encoded = encoding.encode(state, names, sources, ranked(spread, event, origin))
        encoded["key"], encoded["slots"], encoded["timed"] = rows["key"][origin], slots[origin], is_timed[origin]
        encoded["time"], encoded["value"] = rows["start"][origin], rows["end"][origin]
        yield encoded[[file_of(name) != named[row] for name, row in zip(spread.objects, origin.tolist(), strict=True)]]
