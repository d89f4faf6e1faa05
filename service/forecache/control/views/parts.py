"""Explains an id together with what stands for it in the caches: a file's slices and variants, or a title's files."""

from itertools import islice
from typing import Any

import numpy as np

from forecache import limits
from forecache.control.controller import Controller
from forecache.control.views.explanation import REASONS
from forecache.control.views.listings import Finish
from forecache.control.views.residents import Residents
from forecache.traffic.ids import SLICE, file_of

PARTS_SHOWN = 20


def explain_with_parts(controller: Controller, name: str) -> Finish:
    """Returns a way to finish while the controller goes on."""
    found, title, residents = controller.explain(name), controller.titles.files.get(name), Residents(controller)

    def finish() -> dict[str, Any]:
        items = _items_by_file(residents, list(islice(title or [name], limits.DEFAULT_PAGE_ROWS)))
        files = [_describe(residents, file, own) for file, own in items.items()]
        if not (title or files[0]["parts"]):
            return found | {"files": [], "file_count": 0}
        for cache in found["caches"]:
            held = residents.at(cache)
            taken = np.bincount(held.item, held.size * held.share, residents.object_count)
            for file in files:
                file["held"][cache] = float(taken[items[file["object"]]].sum())
        for at_cache in found["caches"].values():
            if at_cache["code"] == "unseen" and any(items.values()):
                at_cache |= {"code": "in_parts", "reason": REASONS["in_parts"]}
        return found | {"files": files, "file_count": len(title or files)}

    return finish


def _items_by_file(residents: Residents, files: list[str]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {file: [] for file in files}
    for item, name in enumerate(islice(residents.ids, residents.object_count)):
        if name in found:
            found[name].append(item)
        elif "#" in name and (file := file_of(name)) in found:
            found[file].append(item)
    return found


def _describe(residents: Residents, file: str, items: list[int]) -> dict[str, Any]:
    """Slices divide their file's size, which may be known without them. Variants add to it."""
    sizes = {residents.ids[item]: float(residents.sizes[item]) for item in items}
    own = sizes.pop(file, 0.0)
    is_sliced = any(part.startswith(SLICE, len(file)) for part in sizes)
    size = max(own, sum(sizes.values())) if is_sliced else own + sum(sizes.values())
    shown = list(islice(sizes, PARTS_SHOWN))
    return {"object": file, "size": size or None, "parts": shown, "part_count": len(sizes), "held": {}}
