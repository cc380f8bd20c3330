import contextlib
import datetime
import shutil
import ssl

import pytest
from cryptography import x509

from diht.deploy.certs import write_certificates
from diht.errors import InputError


def strict_context(protocol, folder, stem, trusted):
    context = ssl.SSLContext(protocol)
    context.verify_mode = ssl.CERT_REQUIRED
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.load_verify_locations(trusted / "ca.pem")
    context.load_cert_chain(folder / f"{stem}.pem", folder / f"{stem}.key")
    return context


def shake_hands(folder, client, server, client_folder=None):
    """The client's certificate as the server sees it, after a handshake in memory."""
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    dialing = strict_context(ssl.PROTOCOL_TLS_CLIENT, client_folder or folder, client, folder)
    listening = strict_context(ssl.PROTOCOL_TLS_SERVER, folder, server, folder)
    ends = [
        dialing.wrap_bio(down, up, server_hostname=server),
        listening.wrap_bio(up, down, server_side=True),
    ]
    for end in ends * 3:
        with contextlib.suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return ends[1].getpeercert()


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("client", "server"),
    [("agent-3", "agent-1"), ("agent-1", "controller"), ("operator", "agent-3")],
)
def test_identities_pass_strict_checks_as_client_and_server(tmp_path, client, server):
    write_certificates(tmp_path, [1, 3])
    seen = shake_hands(tmp_path, client, server)
    assert seen["subjectAltName"] == (("DNS", client),)
    assert seen["subject"] == ((("commonName", client),),)


def test_an_identity_from_another_authority_is_refused(tmp_path):
    write_certificates(tmp_path / "ours", [1])
    write_certificates(tmp_path / "theirs", [2])
    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(tmp_path / "ours", "agent-2", "agent-1", tmp_path / "theirs")


def test_keys_are_private_and_certificates_start_a_day_back(tmp_path):
    written = write_certificates(tmp_path, [1])
    assert sorted(written) == sorted(tmp_path.iterdir())
    assert [key.stat().st_mode & 0o777 for key in tmp_path.glob("*.key")] == [0o600] * 4
    start = x509.load_pem_x509_certificate(written[2].read_bytes()).not_valid_before_utc
    assert (datetime.datetime.now(datetime.UTC) - start).days == 1


def test_a_second_call_adds_only_what_is_missing(tmp_path):
    write_certificates(tmp_path, [1])
    before = contents(tmp_path)
    added = write_certificates(tmp_path, [1, 2])
    assert [path.name for path in added] == ["agent-2.pem", "agent-2.key"]
    assert before.items() < contents(tmp_path).items()
    assert shake_hands(tmp_path, "agent-2", "agent-1")


@pytest.mark.parametrize(
    ("removed", "message"),
    [
        (["ca.key"], "ca.key is missing"),
        (["ca.pem"], "ca.pem is missing"),
        (["agent-1.key"], "agent-1.key is missing"),
        (["operator.pem"], "operator.pem is missing"),
        (["ca.pem", "ca.key"], "not ca.pem and ca.key"),
    ],
)
def test_a_half_present_folder_is_refused_and_left_alone(tmp_path, removed, message):
    write_certificates(tmp_path, [1])
    for name in removed:
        (tmp_path / name).unlink()
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        write_certificates(tmp_path, [1, 2])
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("names", "message"), [(["ca.key"], "not the .* key"), (["ca.key", "ca.pem"], "not signed by")]
)
def test_files_of_two_authorities_are_not_mixed(tmp_path, names, message):
    write_certificates(tmp_path / "ours", [1])
    write_certificates(tmp_path / "theirs", [1])
    for name in names:
        shutil.copy(tmp_path / "theirs" / name, tmp_path / "ours")
    with pytest.raises(InputError, match=message):
        write_certificates(tmp_path / "ours", [1])
