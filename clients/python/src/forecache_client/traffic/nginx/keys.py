"""From a location's cache key to what an id must keep."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from .blocks import VARIABLE, Block, is_redirect
from .regexes import atoms_of, left_out, parameter_of
from .syntax import Directive
from .variables import Match, UnknownKeyError, Variables, names_in

# Without proxy_cache_key, nginx's key is the URL that it asks the origin for, whatever its manual says.
DEFAULT_KEY = "$scheme://$proxy_host$uri$is_args$args"

_PATHS = {"uri", "request_uri"}
_HOSTS = {"host", "http_host", "ssl_server_name"}
_QUERIES = {"args", "request_uri"}
# These tell apart no copies that a plan needs to.
_SETTLED = {"scheme", "proxy_host", "server_name", "server_port", "request_method", "is_args", "slice_range"}
_UPSTREAM = re.compile(r"(?:\w+://)?(.*?)(/.*|\$\{?(?:request_uri|uri|\d).*)?", re.DOTALL)


@dataclass
class Key:
    # Each text that it can have, with nginx's own variables alone.
    forms: list[str] = field(default_factory=list)
    # All that it depends on.
    variables: set[str] = field(default_factory=set)
    drops: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_text(cls, text: str) -> "Key":
        return cls([text], set(names_in(text)))

    @property
    def has_host(self) -> bool:
        return not self.variables.isdisjoint(_HOSTS)

    @property
    def query(self) -> bool | list[str]:
        return query_of(self.variables)


def query_of(variables: Collection[str]) -> bool | list[str]:
    """As in `log_ids`."""
    parameters = {name.lower(): name[4:] for name in sorted(variables) if name.startswith("arg_")}
    return not _QUERIES.isdisjoint(variables) or sorted(parameters.values()) or False


def upstream_of(location: Block) -> tuple[str, str]:
    """The host of its `proxy_pass`, and what follows that."""
    found = _UPSTREAM.fullmatch(location.passing.arg(0) if location.passing else "")
    return (found[1], found[2] or "") if found else ("", "")


def read_key(location: Block, tables: Mapping[str, Directive], given: str | None, is_alone: bool) -> Key:
    """`given` stands in for the configuration's own. `is_alone` if the zone has no other location."""
    directive, (host, path) = location.cache_setting("cache_key"), upstream_of(location)
    default = f"$scheme://${{proxy_host}}{path}" if path and "$" in host + path else DEFAULT_KEY
    text, place = given or (directive.arg(0) if directive else default), (directive or location.head).place
    variables, key = Variables(location, tables), Key()
    try:
        forms = [_without_captures(form, variables, key, is_alone) for form in variables.forms(text)]
        key.forms = [form for form in dict.fromkeys(forms) if not _PATHS.isdisjoint(names_in(form))]
        if not key.forms:
            raise UnknownKeyError("nothing shows that it holds $uri or $request_uri")
    except UnknownKeyError as error:
        raise UnknownKeyError(f"{'--cache-key' if given else place}: the key {text} cannot be read: {error}") from None
    key.variables.update(variables.choosers - _QUERIES, *map(names_in, key.forms))
    if "proxy_host" in key.variables:
        key.variables |= _HOSTS.intersection(names_in(host))
    if any("uri" in names_in(form) for form in key.forms):
        _read_rewrites(location, key, is_alone)
    others = key.variables - _PATHS - _HOSTS - _QUERIES - _SETTLED - variables.captures.keys()
    if unkept := sorted(f"${name}" for name in others if not name.startswith("arg_")):
        key.notes.append(f"{place}: copies also differ by {', '.join(unkept)}, which no id keeps")
    return key


def _without_captures(form: str, variables: Variables, key: Key, is_alone: bool) -> str:
    """Captures become the parameters or the path that they stand for, where they do."""
    of_path: list[tuple[str, str, Match]] = []
    for alias in [name for name in names_in(form) if name in variables.captures]:
        capture, match = variables.captures[alias]
        subject = set(names_in(match.subject))
        if subject & _QUERIES and (parameter := parameter_of(match.pattern, capture)):
            form = form.replace(f"${{{alias}}}", f"${{arg_{parameter}}}")
        elif "args" in subject or ("request_uri" in subject and _is_in_query(match.pattern, capture)):
            raise UnknownKeyError(f"it takes a part of the query at {match.place}, and ids keep all or named ones")
        elif subject & _PATHS:
            of_path.append((f"${{{alias}}}", capture, match))
        else:
            key.variables |= subject
    if not of_path or not _PATHS.isdisjoint(names_in(form)):
        return form
    match, before, after = of_path[0][2], form.partition(of_path[0][0])[0], form.rpartition(of_path[-1][0])[2]
    has_query = "request_uri" in match.subject and not re.search(r"\\\?|\[\^[^\]]*\?", match.pattern)
    path_pattern = re.split(r"(?:\(\?:|\()?\\\?(?![^\[]*\])", match.pattern)[0]
    _note_drops(key, match.place, left_out(path_pattern, [capture for _, capture, _ in of_path], "", is_alone))
    return before.removesuffix("/") + "${uri}" + "${is_args}${args}" * has_query + after


def _is_in_query(pattern: str, capture: str) -> bool:
    for atom in atoms_of(pattern):
        if re.match(r"(?:\(\?:|\()?(?:\\\?|\[\?)", atom.text):
            return True
        if capture in atom.captures:
            break
    return False


def _read_rewrites(location: Block, key: Key, is_alone: bool) -> None:
    """Its own, and those by which a request can come from elsewhere."""
    for block in location.server.walk():
        for rewrite in block.own("rewrite"):
            is_own = block in (location, location.server)
            if not is_redirect(rewrite) and (is_own or rewrite.arg(2) != "break"):
                target = rewrite.arg(1) if key.query else rewrite.arg(1).partition("?")[0]
                start = VARIABLE.split(target)[0]
                _note_drops(key, rewrite.place, left_out(rewrite.arg(0), names_in(target), start, is_alone and is_own))


def _note_drops(key: Key, place: str, drops: Iterable[str | None]) -> None:
    for drop in drops:
        if drop:
            key.drops.append(drop)
        else:
            key.notes.append(f"{place}: ids keep a part of the path that this leaves out; see log_ids.drop")
