"""Mutual TLS, with each certificate tied to one peer's name."""

import ssl
from pathlib import Path
from typing import Any


class Tls:
    """Trusts one authority, and shows one certificate whether it dials or listens.

    Host names are not checked: peers move, so a link checks the certificate's common name
    against the id in the handshake instead.
    """

    def __init__(self, authority: Path, certificate: Path, key: Path) -> None:
        self.client = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self.server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.server.num_tickets = 0
        for context in (self.client, self.server):
            context.minimum_version = ssl.TLSVersion.TLSv1_3
            context.check_hostname = False
            context.verify_mode = ssl.CERT_REQUIRED
            context.verify_flags |= ssl.VERIFY_X509_STRICT
            context.load_verify_locations(authority)
            context.load_cert_chain(certificate, key, password="")


def common_name(certificate: dict[str, Any] | None) -> str | None:
    subject = dict(pair for part in (certificate or {}).get("subject", ()) for pair in part)
    return subject.get("commonName")
