"""Finds a part of a log's paths that looks like a session or a signature, and so makes each viewer's file another."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

IDS_TRIED, IDS_SEARCHED = 20_000, 1000
PATTERNS_TRIED = 6
# A title's id looks as random as a session. But files that differ by a session are of one size.
LEAST_AGREEMENT = 0.9
LEAST_MERGED_SHARE = 0.05

# Wowza's session, Akamai's token, Java's session, and a folder that says what it is.
_KNOWN = (
    r"_w\d{5,}",
    r"/(?:hdntl=|hdnts=)?(?:ip=[^~]*~)?(?:st=\d+~)?exp=\d+~.*?hmac=[0-9a-f]+",
    r";jsessionid=[^/]+",
    r"/(?:token|session|sid|sig|signature|key|auth|md5)=[^/]+",
)
_NAMED_FOLDER = re.compile(r"/(?:s|t|sid|sess|session|sessions|token|sig|secure|auth)/$")
_SHAPES = (r"\d{9,}", r"[0-9a-f]{8,}", r"[0-9a-f-]{36}", r"[\w=,.~-]{16,}")
_RANDOM_FOLDER = re.compile(r"(?<=/)(?=[^/]*\d|[^/]*[a-z][A-Z][^/]*[a-z][A-Z])[\w=,.~-]{8,}(?=/)", re.ASCII)
# nginx's secure_link puts an expiry beside its signature.
_EXPIRY = re.compile(r"/\d{10}/")


def session_pattern(ids: Sequence[str], sizes: Sequence[float]) -> tuple[str, int] | None:
    """The pattern for --drop, and how many of the first ids it would merge with others."""
    paths = [name[name.find("/") :] for name in ids[:IDS_TRIED]]
    searched = paths[:: len(paths) // IDS_SEARCHED + 1]
    proposed = Counter(proposal for path in searched for proposal in _proposals(path[:512]))
    tried = (
        (pattern, _merged(pattern, is_named, paths, sizes))
        for (pattern, is_named), _ in proposed.most_common(PATTERNS_TRIED)
    )
    best = max(tried, key=lambda found: found[1], default=("", 0))
    return best if best[1] >= max(2, LEAST_MERGED_SHARE * len(paths)) else None


def _proposals(path: str) -> Iterator[tuple[str, bool]]:
    """Each with whether the path itself says that it is a session."""
    yield from ((pattern, True) for pattern in _KNOWN if re.search(pattern, path))
    for found in _RANDOM_FOLDER.finditer(path):
        before, expires = path[: found.start()], _EXPIRY.match(path, found.end())
        if shape := next((shape for shape in _SHAPES if re.fullmatch(shape, found[0], re.ASCII)), None):
            is_near_root = re.fullmatch(r"/(?:[a-z]{1,12}/)?", before)
            pattern = (f"^{before}" if is_near_root else "/") + shape + (r"/\d{10}" if expires else "")
            yield pattern, bool(expires or _NAMED_FOLDER.search(before))


def _merged(pattern: str, is_named: bool, paths: list[str], sizes: Sequence[float]) -> int:
    drop, first, merged, agreed = re.compile(pattern).sub, dict[str, tuple[str, float]](), 0, 0
    for path, size in zip(paths, sizes, strict=False):
        known_path, known_size = first.setdefault(drop("", path[:512]), (path, size))
        if known_path != path:
            merged, agreed = merged + 1, agreed + (known_size == size)
    sizes_tell = len({size for _, size in first.values()}) > 1
    return merged if is_named or (sizes_tell and agreed >= LEAST_AGREEMENT * merged) else 0
