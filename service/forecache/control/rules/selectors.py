"""What a pin, a ban or a purge names: an object, a prefix of ids, or a title. An id covers its slices too."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator

from forecache.control.events import Selector
from forecache.control.names import Names
from forecache.control.titles import Titles
from forecache.traffic.ids import file_of


def named(selectors: Iterable[Selector], kind: str) -> list[str]:
    return [selector.name for selector in selectors if selector.kind == kind]


def resolve(given: Iterable[str | Selector], names: Names, titles: Titles) -> Iterator[Selector]:
    """An id that is a title's name means the title, as it does in a prediction; and the object too, if there is one.

    A plain string is from a log of format 2, in which it only ever meant an object.
    """
    for selector in given:
        if isinstance(selector, str):
            yield Selector("object", selector)
        elif selector.kind == "object" and selector.name in titles.files:
            yield Selector("title", selector.name)
            if selector.name in names:
                yield selector
        else:
            yield selector


def files_of(selector: Selector, titles: Titles) -> Iterable[str]:
    """The ids that a selector lists. A prefix lists none."""
    if selector.kind == "title":
        return titles.files.get(selector.name, ())
    return (selector.name,) if selector.kind == "object" else ()


class Selection:
    """All that some selectors cover, with the titles as they are now."""

    def __init__(self, selectors: Iterable[Selector], titles: Titles):
        selectors = list(selectors)
        self.files = dict.fromkeys(file for selector in selectors for file in files_of(selector, titles))
        # In order, and none inside another, so that only an id's predecessor can be its prefix.
        self.prefixes: list[str] = []
        for prefix in sorted(named(selectors, "prefix")):
            if not self.has_prefix_of(prefix):
                self.prefixes.append(prefix)

    def __contains__(self, name: str) -> bool:
        return name in self.files or file_of(name) in self.files or self.has_prefix_of(name)

    def has_prefix_of(self, name: str) -> bool:
        after = bisect_right(self.prefixes, name)
        return after > 0 and name.startswith(self.prefixes[after - 1])

    def under_prefixes(self, names: Names) -> list[int]:
        return [item for item, name in enumerate(names.ids) if self.has_prefix_of(name)] if self.prefixes else []

    def known(self, names: Names) -> list[int]:
        """The index of each object that is known and covered."""
        items = {names[name] for file in self.files for name in (file, *names.slices_of(file)) if name in names}
        return sorted(items.union(self.under_prefixes(names)))
