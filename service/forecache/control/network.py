"""A configuration's caches, locations and links, numbered as the core numbers them."""

import xxhash

from forecache.control.config import Deployment


def salt_of(name: str) -> int:
    """The hash behind every tie-break and the rendezvous routing. It must never change."""
    return xxhash.xxh3_64_intdigest(name.encode())


class Network:
    """Numbered in order of name, so that the order of a document's keys changes nothing."""

    def __init__(self, config: Deployment):
        self.config = config
        self.caches = {name: index for index, name in enumerate(sorted(config.caches))}
        reach = config.links
        self.locations = {name: index for index, name in enumerate(sorted(reach))}
        self.utilities = {
            (location, cache): reach[location][cache]
            for location in self.locations
            for cache in sorted(reach[location])
        }
        self.links = {link: index for index, link in enumerate(self.utilities)}
        self.most_links = max(map(len, reach.values()))
        self.is_one_cache = len(self.caches) == 1 and not config.meters and not config.fairness
        self.parents = {name: parent for name in self.caches if (parent := config.caches[name].parent)}
        # The parents that no location reaches. All their requests have been counted at the caches below.
        self.shields = [self.caches[name] for name in config.parents - {cache for _, cache in self.links}]
        # For each cache that has any, a location whose requests can come to it, directly or from below.
        self.served = {
            tier: self.locations[location] for location, cache in self.links for tier in (cache, *config.above(cache))
        }
        # Where a location reaches several caches, each one's demand depends on the others' plans, and is not pooled.
        self.is_fleet = (
            len(self.caches) > 1 and self.most_links == 1 and config.policy.kind.forecasts and config.is_whole
        )
        self.item_urls = config.item_urls()
        self.capacities = [config.caches[name].room for name in self.caches]

    def has_shape_of(self, other: "Network") -> bool:
        parts = ("caches", "locations", "links", "is_one_cache", "parents", "is_fleet")
        return all(getattr(self, part) == getattr(other, part) for part in parts)
