"""Addresses as users write them: host:port, with an IPv6 host in brackets."""

import ipaddress
import re
from typing import Any

from diht.errors import InputError
from diht_actors.runtime.node import Address


def _literal(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_host(host: str) -> bool:
    if host.startswith("[") and host.endswith("]"):
        return isinstance(_literal(host[1:-1]), ipaddress.IPv6Address)
    if re.fullmatch(r"[0-9.]+", host):
        return _literal(host) is not None
    try:
        name = host.encode("idna").decode()  # as the resolver will
    except UnicodeError:
        return False
    return re.fullmatch(r"[\w.-]+", name) is not None


def parse_address(text: Any) -> Address:
    host, _, port = text.strip().rpartition(":") if isinstance(text, str) else ("", "", "")
    if not (_is_host(host) and re.fullmatch("[0-9]{1,5}", port) and 0 < int(port) < 65536):
        raise ValueError("it must be host:port, as in 10.0.0.5:7001 or [::1]:7001")
    return host.strip("[]"), int(port)


def parse_destination(text: Any) -> Address:
    """An address that others dial."""
    host, port = parse_address(text)
    if (literal := _literal(host)) and literal.is_unspecified:
        raise ValueError(
            "others cannot dial that. Give the machine's address, and pass this to --listen"
        )
    return host, port


def parse_listen(text: str | None) -> Address | None:
    """The flag --listen, if it is given."""
    try:
        return None if text is None else parse_address(text)
    except ValueError as error:
        raise InputError(f"--listen is {text}, but {error}.") from None


def format_address(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host or '*'}:{port}"


def is_loopback(host: str) -> bool:
    literal = _literal(host)
    return literal.is_loopback if literal else host.lower() == "localhost"


def same_machine(host: str, other: str) -> bool:
    return host == other or (is_loopback(host) and is_loopback(other))


def binding(address: Address) -> Address:
    """A host name may mean another address tomorrow, or loopback here, so it is not bound."""
    host, port = address
    return address if _literal(host) or is_loopback(host) else ("", port)
