"""What only one agent knows, and knows again after a restart."""

import secrets
from typing import NamedTuple

SECRET_BYTES = 32


class Pems(NamedTuple):
    authority: bytes
    certificate: bytes
    key: bytes


class Credentials(NamedTuple):
    """`secret` keys the fingerprint of the agent's data. `tls` signs its masking keys."""

    secret: bytes
    tls: Pems | None = None

    @classmethod
    def draw(cls) -> "Credentials":
        """New ones. Unless whoever restarts the agent keeps them, its data counts as changed."""
        return cls(secrets.token_bytes(SECRET_BYTES))

    @classmethod
    def of(cls, authority: bytes, certificate: bytes, key: bytes) -> "Credentials":
        """From the contents of an agent's three TLS files."""
        return cls(key, Pems(authority, certificate, key))
