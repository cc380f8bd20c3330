"""Pairwise masks that cancel in the total (Bonawitz et al. 2017; Bell et al. 2020).

Each pair of partners agrees on a secret by X25519, and draws from it one ChaCha20 stream for each
sum. The lower id adds the stream to its share, and the higher subtracts it. Keys last one epoch.
"""

import contextlib
import math
from collections.abc import Mapping, Sequence

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, hmac, serialization
from cryptography.hazmat.primitives.asymmetric import ec, x25519
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from diht.errors import InputError
from diht.private.credentials import Pems
from diht.private.messages import Key
from diht.validation.disclosure import partner_count
from diht_actors.runtime.node import identity
from diht_transport import PeerError

SEED_BYTES = 32
SIGNING = ec.ECDSA(hashes.SHA256())


def partners_of(id: int, members: Sequence[int]) -> list[int]:
    """The nearest on both sides, with `members` in a ring.

    With d partners each, this is Harary's graph: it stays connected without any d - 1 agents.
    """
    place, count = members.index(id), len(members)
    reach = math.ceil(partner_count(count) / 2)
    return sorted({members[(place + step) % count] for step in range(-reach, reach + 1)} - {id})


class KeyPair:
    """One agent's, for one epoch. `run` tells this run from others with the same certificates."""

    def __init__(self, id: int, run: str, signer: "Signer | None") -> None:
        self._id, self._run = id, run
        self._private = x25519.X25519PrivateKey.generate()
        self._signer = signer
        public = self._private.public_key().public_bytes_raw()
        proof = self._signer.sign(self._statement(id, public)) if self._signer else (b"", b"")
        self.key = Key(id, public, *proof)

    def _statement(self, id: int, key: bytes) -> bytes:
        return b"diht masking key\0%d\0%b%b" % (id, key, self._run.encode())

    def agree(self, members: Sequence[int], keys: Mapping[int, Key]) -> "Masks":
        """`members` ascend. Raises PeerError if a partner's key is absent, or not its own."""
        if keys.get(self._id) != self.key or self._id not in members:
            raise PeerError("a roster that does not hold this agent's key")
        seeds = {}
        for partner in partners_of(self._id, members):
            if (key := keys.get(partner)) is None:
                raise PeerError(f"a roster without the key of agent {partner}")
            if self._signer:
                self._signer.verify(key, self._statement(partner, key.public))
            try:
                secret = self._private.exchange(
                    x25519.X25519PublicKey.from_public_bytes(key.public)
                )
            except ValueError:
                raise PeerError(f"a key of agent {partner} that is not valid") from None
            pair = sorted([(self._id, self.key.public), (partner, key.public)])
            context = b"".join(self._statement(*one) for one in pair)
            seeds[partner] = HKDF(hashes.SHA256(), SEED_BYTES, None, context).derive(secret)
        return Masks(self._id, seeds)


class Masks:
    def __init__(self, id: int, seeds: dict[int, bytes]) -> None:
        self.id, self.seeds = id, seeds
        self._last = 0

    def draw(self, number: int, length: int) -> int:
        """What to add to the share of sum `number`, which has `length` bytes. Never twice."""
        if number <= self._last:
            raise PeerError(f"sum {number} after sum {self._last}, which would reuse a mask")
        self._last = number
        return sum(
            stream(seed, number, length) * (1 if self.id < partner else -1)
            for partner, seed in self.seeds.items()
        )


def stream(seed: bytes, number: int, length: int) -> int:
    # The first half of the nonce is the block counter, so sums' streams cannot overlap.
    cipher = Cipher(algorithms.ChaCha20(seed, bytes(8) + number.to_bytes(8, "little")), None)
    return int.from_bytes(cipher.encryptor().update(bytes(length)), "little")


def keyed_digest(secret: bytes, message: bytes) -> bytes:
    mac = hmac.HMAC(secret, hashes.SHA256())
    mac.update(message)
    return mac.finalize()


class Signer:
    """From the three PEM files that an agent has for TLS."""

    def __init__(self, tls: Pems) -> None:
        try:
            self._authorities = x509.load_pem_x509_certificates(tls.authority)
            own = x509.load_pem_x509_certificate(tls.certificate)
            private = serialization.load_pem_private_key(tls.key, password=None)
        except (ValueError, TypeError, UnsupportedAlgorithm) as error:
            raise InputError("This agent's certificate, key or authority is damaged.") from error
        self._certificate = own.public_bytes(serialization.Encoding.DER)
        if not isinstance(private, ec.EllipticCurvePrivateKey):
            raise InputError("--private needs elliptic-curve TLS keys, as `diht certs` makes them.")
        self._key = private

    def sign(self, statement: bytes) -> tuple[bytes, bytes]:
        return self._certificate, self._key.sign(statement, SIGNING)

    def verify(self, key: Key, statement: bytes) -> None:
        try:
            certificate = x509.load_der_x509_certificate(key.certificate)
            issued = any(_has_issued(one, certificate) for one in self._authorities)
            names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
            public = certificate.public_key()
            named = [name.value for name in names] == [identity(key.id)]
            if not (issued and named and isinstance(public, ec.EllipticCurvePublicKey)):
                raise InvalidSignature
            public.verify(key.signature, statement, SIGNING)
        except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.InvalidVersion):
            raise PeerError(f"a key for agent {key.id} that its certificate did not sign") from None


def _has_issued(authority: x509.Certificate, certificate: x509.Certificate) -> bool:
    with contextlib.suppress(ValueError, InvalidSignature):
        certificate.verify_directly_issued_by(authority)
        return True
    return False
