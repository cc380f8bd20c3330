"""`diht check`: all that would keep one site's agent from running, found before the run."""

import asyncio
import errno
import os
import socket
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from diht.deploy.address import format_address
from diht.deploy.certs import identity_faults
from diht.deploy.check_data import OwnData, check_data
from diht.deploy.finding import Finding, Verdict
from diht.deploy.network_file import NetworkFile, credential_names
from diht.deploy.probe import knock, probe
from diht.deploy.serve import cannot_listen, listening
from diht.errors import InputError
from diht_actors.runtime.node import Address, load_tls
from diht_transport import PeerError
from diht_transport.tls import Tls


def check_site(
    network: NetworkFile, id: int, data: Path | None, listen: Address | None
) -> Iterator[Finding]:
    """One problem hides no other."""
    network.place(id)
    findings, own = check_data(network, id, data)
    yield from findings
    keys = list(_keys(network, id, listen))
    yield from keys
    port, running = _port(network, id, listen)
    yield port
    # Neighbours turn a second caller of this name away, if its own agent is running.
    greets = not running and all(one.verdict is not Verdict.PROBLEM for one in keys)
    tls = (
        load_tls(network.locate(network.network.tls), id)
        if greets and network.network.tls
        else None
    )
    yield from asyncio.run(_Caller(network, id, own, tls, greets).call_all())


def _keys(network: NetworkFile, id: int, listen: Address | None) -> Iterator[Finding]:
    try:
        folder = network.credentials(id, listen)
    except InputError as error:
        yield Finding(Verdict.PROBLEM, "keys", str(error))
        return
    if folder is None:
        yield Finding(
            Verdict.NOTE, "keys", "without `tls`, anyone may listen in, or pose as a site"
        )
        return
    authority, certificate, key = (folder / name for name in credential_names(id))
    faults = identity_faults(authority, certificate, key)
    yield from (Finding(Verdict.PROBLEM, "keys", fault) for fault in faults)
    if not faults:
        yield Finding(Verdict.OK, "keys", f"{certificate.name} is signed by {authority.name}")
    if os.name == "posix" and key.stat().st_mode & (stat.S_IRGRP | stat.S_IROTH):
        yield Finding(Verdict.NOTE, "keys", f"other users can read {key}. Run chmod 600 on it")


def _port(network: NetworkFile, id: int, listen: Address | None) -> tuple[Finding, bool]:
    """Also whether something holds it."""

    async def bind(address: Address) -> None:
        loop = asyncio.get_running_loop()
        (await loop.create_server(asyncio.Protocol, *address)).close()

    try:
        if (address := listening(network, id, listen)) is None:
            return Finding(Verdict.OK, "port", "it only dials out, and needs none"), False
        asyncio.run(bind(address))
    except InputError as error:
        return Finding(Verdict.PROBLEM, "port", str(error)), False
    except OSError as error:
        text = str(cannot_listen(id, address, error))
        return Finding(Verdict.PROBLEM, "port", text), error.errno == errno.EADDRINUSE
    return Finding(Verdict.OK, "port", f"{format_address(address)} is free"), False


@dataclass(frozen=True)
class _Caller:
    network: NetworkFile
    id: int
    own: OwnData | None
    tls: Tls | None
    greets: bool  # otherwise it only sees whether a call is taken

    async def call_all(self) -> list[Finding]:
        peers = self.network.peers(self.id)
        found = await asyncio.gather(*map(self._call, peers))
        return [
            Finding(verdict, self.network.call(peer), text)
            for peer, (verdict, text) in zip(peers, found, strict=True)
        ]

    async def _call(self, peer: int) -> tuple[Verdict, str]:
        if (address := self.network.place(peer).address) is None:
            return Verdict.OK, "it only dials out, and will call this site"
        where, takes_calls = format_address(address), self.id not in self.network.dialling_out
        try:
            if not self.greets:
                await knock(address)
                return Verdict.NOTE, f"{where} takes calls. Mend the above to learn who answers"
            theirs = await probe(self.id, peer, address, self.tls, self.network.network.run)
        except ConnectionRefusedError:
            return Verdict.NOTE, f"nothing listens at {where}, as is right until it starts"
        except socket.gaierror as error:
            return (
                Verdict.PROBLEM,
                f"{address[0]} cannot be looked up: {error.strerror}. Is it misspelt?",
            )
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else "no answer"
            return Verdict.PROBLEM, (
                f"{where} cannot be reached: {reason}. Is the address right, its machine on, "
                "and the port open in both firewalls?"
            ) + " The link works all the same if it can call this site." * takes_calls
        except PeerError as error:
            if "connected already" in str(error):
                return (
                    Verdict.PROBLEM,
                    "an agent of this site is connected with it already",
                )
            return Verdict.PROBLEM, (
                f"{where} answers wrongly: {error}. Is the address right, and do both sites have "
                "the same version of diht, and files from the same set-up?"
            )
        if theirs is None or self.own is None:
            return Verdict.OK, f"it answers at {where}"
        return self.own.compare(peer, theirs)
