"""A private certificate authority, and one TLS identity for each member of a network."""

from __future__ import annotations

import datetime
import os
import ssl
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from diht.errors import InputError

AUTHORITY = "ca"
LIFETIME = datetime.timedelta(days=3650)
CLOCK_SKEW = datetime.timedelta(days=1)  # a machine whose clock is behind accepts them too


@dataclass(frozen=True)
class _Identity:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey


def write_certificates(folder: Path, ids: Iterable[int]) -> list[Path]:
    """Write the identities that `folder` lacks, and return the new files. None is replaced."""
    stems = [*(f"agent-{i}" for i in sorted(set(ids))), "controller", "operator"]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Everything is checked before anything is written.
        authority = _existing_authority(folder)
        missing = [stem for stem in stems if not _is_present(folder, stem, authority)]
        written = []
        if authority is None:
            authority = _issue(f"diht authority {os.urandom(4).hex()}", None)
            written += _save(folder, AUTHORITY, authority)
        for stem in missing:
            written += _save(folder, stem, _issue(stem, authority))
    except OSError as error:
        raise InputError(
            f"Cannot write certificates in {folder}: {error.strerror} ({error.filename}). "
            "Choose a folder that you may write to."
        ) from error
    return written


def identity_faults(authority: Path, certificate: Path, key: Path) -> list[str]:
    """Why peers that trust `authority` would not take these for the identity that they name."""
    way_out = "Copy this site's files again from where they were made."
    try:
        trusted = x509.load_pem_x509_certificates(authority.read_bytes())
        own = x509.load_pem_x509_certificate(certificate.read_bytes())
    except (ValueError, OSError):
        return [f"{authority} or {certificate} is damaged. {way_out}"]
    faults = []
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(certificate, key, password="")
    except OSError:
        faults.append(f"{key} is damaged, or is not the key of {certificate.name}. {way_out}")
    names = [str(one.value) for one in own.subject.get_attributes_for_oid(NameOID.COMMON_NAME)]
    if names != [certificate.stem]:
        faults.append(f"{certificate} is the certificate of {' '.join(names)}. {way_out}")
    signers = [one for one in trusted if _has_signed(one, own)]
    if not signers:
        faults.append(f"{certificate} was not signed by {authority}. {way_out}")
    for path, one in zip((certificate, authority), (own, *signers), strict=False):
        if not one.not_valid_before_utc <= _now() <= one.not_valid_after_utc:
            faults.append(
                f"{path} is valid from {one.not_valid_before_utc:%Y-%m-%d} to "
                f"{one.not_valid_after_utc:%Y-%m-%d}, but this machine's date is "
                f"{_now():%Y-%m-%d}. Set its clock, or make the certificates again."
            )
    return faults


def _has_signed(authority: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True


def _paths(folder: Path, stem: str) -> tuple[Path, Path]:
    return folder / f"{stem}.pem", folder / f"{stem}.key"


def _existing_authority(folder: Path) -> _Identity | None:
    certificate, key = _paths(folder, AUTHORITY)
    if certificate.exists() and not key.exists():
        raise InputError(
            f"{key} is missing, so nothing can be signed for {certificate.name}. "
            "Run this where the authority's key is kept, or start again in an empty folder."
        )
    authority = _load(folder, AUTHORITY, "Restore it, or start again in an empty folder.")
    if authority and authority.certificate.not_valid_after_utc < _now():
        raise InputError(f"{certificate} has expired. Start again in an empty folder.")
    return authority


def _is_present(folder: Path, stem: str, authority: _Identity | None) -> bool:
    way_out = f"Remove {stem}.pem and {stem}.key to get a new pair."
    identity = _load(folder, stem, way_out)
    if identity is None:
        return False
    if authority is None:
        raise InputError(
            f"{folder} holds {stem}.pem, but not ca.pem and ca.key, which signed it. "
            "Restore them, or start again in an empty folder."
        )
    if not _has_signed(authority.certificate, identity.certificate):
        raise InputError(f"{folder / stem}.pem was not signed by this ca.pem. {way_out}")
    return True


def _load(folder: Path, stem: str, way_out: str) -> _Identity | None:
    paths = _paths(folder, stem)
    absent = [path for path in paths if not os.path.lexists(path)]
    if len(absent) == 2:
        return None
    if absent:
        raise InputError(
            f"{absent[0]} is missing, but the other file of its pair exists. {way_out}"
        )
    try:
        certificate = x509.load_pem_x509_certificate(paths[0].read_bytes())
        key = serialization.load_pem_private_key(paths[1].read_bytes(), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm) as error:
        raise InputError(f"{paths[0]} or its key is damaged or encrypted. {way_out}") from error
    if (
        not isinstance(key, ec.EllipticCurvePrivateKey)
        or key.public_key() != certificate.public_key()
    ):
        raise InputError(f"{paths[1]} is not the elliptic-curve key of {paths[0].name}. {way_out}")
    return _Identity(certificate, key)


def _now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC)


def _issue(name: str, authority: _Identity | None) -> _Identity:
    """A new identity that `authority` signs; without one, a new authority."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    signs = authority is None
    signer = key if authority is None else authority.key
    usage = x509.KeyUsage(
        digital_signature=not signs,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=signs,
        crl_sign=signs,
        encipher_only=False,
        decipher_only=False,
    )
    # Strict checking, the default from Python 3.13, needs the usage and both key identifiers.
    builder = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(subject if authority is None else authority.certificate.subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(_now() - CLOCK_SKEW)
        .not_valid_after(_now() + LIFETIME)
        .add_extension(x509.BasicConstraints(signs, 0 if signs else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
        )
    )
    if not signs:
        roles = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        builder = builder.add_extension(x509.ExtendedKeyUsage(roles), critical=False)
        names = x509.SubjectAlternativeName([x509.DNSName(name)])
        builder = builder.add_extension(names, critical=False)
    return _Identity(builder.sign(signer, hashes.SHA256()), key)


def _save(folder: Path, stem: str, identity: _Identity) -> list[Path]:
    certificate, key = _paths(folder, stem)
    pem = serialization.Encoding.PEM
    secret = identity.key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    _create(key, secret, 0o600)
    _create(certificate, identity.certificate.public_bytes(pem), 0o644)
    return [certificate, key]


def _create(path: Path, data: bytes, mode: int) -> None:
    """The file has its mode from the first moment, and never replaces another."""
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(data)
