"""Tokens that are scoped to one deployment and one role. Only their hashes are stored."""

import hashlib
import secrets
from collections.abc import Collection
from typing import Literal

import msgspec

BLOB = "tokens"

Role = Literal["edge", "recommender", "reader"]


class Grant(msgspec.Struct):
    id: str
    role: Role
    label: str


# By the hash of the token.
Grants = dict[str, Grant]


def digest(token: str) -> str:
    """A token is 256 random bits, so a fast hash is as safe as a slow one."""
    return hashlib.sha256(token.encode()).hexdigest()


def tombstone(name: str, id: str) -> str:
    return f"token/{name}/{id}"


def unrevoked(name: str, grants: Grants, tombstones: Collection[str]) -> Grants:
    return {hashed: grant for hashed, grant in grants.items() if tombstone(name, grant.id) not in tombstones}


def mint(role: Role, label: str) -> tuple[str, Grant]:
    return f"fc_{secrets.token_urlsafe(32)}", Grant(secrets.token_hex(8), role, label)
