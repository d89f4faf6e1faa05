"""The catalogue's paths, as whole arrays."""

import numpy as np

from forecache.core.model.catalogue import Catalogue


def list_paths(catalogue: Catalogue) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every (pair, link, path). With one cache, several pairs share a path."""
    pairs = catalogue.pairs[: catalogue.pair_count]
    places = catalogue.locations[pairs["location"]]
    pair = np.repeat(np.arange(len(pairs)), places["link_count"])
    turn = np.arange(len(pair)) - (np.cumsum(places["link_count"]) - places["link_count"])[pair]
    return pair, places["first_link"][pair] + turn, pairs["first_path"][pair] + turn


def over_paths(catalogue: Catalogue, by_pair: np.ndarray) -> np.ndarray:
    """The gradient that an amount of demand at each pair makes, at today's utilities."""
    pair, link, path = list_paths(catalogue)
    return np.bincount(path, by_pair[pair] * catalogue.links["utility"][link], catalogue.path_count).astype(float)
