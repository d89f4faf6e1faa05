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
        self.capacities = [config.caches[name].room for name in self.caches]

    def has_shape_of(self, other: "Network") -> bool:
        return (self.caches, self.locations, self.links) == (other.caches, other.locations, other.links)
