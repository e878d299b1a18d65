"""A throwaway certificate authority, with a server and a client certificate."""

import datetime
import ipaddress
from types import SimpleNamespace

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM = serialization.Encoding.PEM


def certificates(folder):
    """Write them, and return the paths: ca, server_cert, server_key, client_cert, client_key."""
    folder.mkdir(parents=True, exist_ok=True)
    authority = ec.generate_private_key(ec.SECP256R1())
    paths = {"ca": folder / "ca.pem"}
    paths["ca"].write_bytes(_issue("ca", authority, authority))
    for role in ("server", "client"):
        key = ec.generate_private_key(ec.SECP256R1())
        cert_path = paths[f"{role}_cert"] = folder / f"{role}.pem"
        key_path = paths[f"{role}_key"] = folder / f"{role}.key"
        cert_path.write_bytes(_issue(role, key, authority))
        key_path.write_bytes(_private(key))
    return SimpleNamespace(**paths)


def self_signed(folder):
    """The paths of a certificate and its key, as `openssl req -x509` makes them."""
    folder.mkdir()
    key, paths = ec.generate_private_key(ec.SECP256R1()), (folder / "cert.pem", folder / "key.pem")
    paths[0].write_bytes(_issue("ca", key, key))
    paths[1].write_bytes(_private(key))
    return paths


def of_version_1(folder, name, authority, days=1):
    """The same for one without extensions, as OpenSSL before 3.2 signs with `authority`'s files."""
    folder.mkdir()
    key, paths = ec.generate_private_key(ec.SECP256R1()), (folder / "cert.pem", folder / "key.pem")
    signer = serialization.load_pem_private_key(authority[1].read_bytes(), None)
    issued = x509.load_pem_x509_certificate(_issue(name, key, signer, days=days, extended=False))
    # cryptography writes only version 3, so the field that says so is taken out and it signs anew.
    content = _sequence(issued.tbs_certificate_bytes.partition(b"\xa0\x03\x02\x01\x02")[2])
    signature = b"\0" + signer.sign(content, ec.ECDSA(hashes.SHA256()))
    ecdsa_with_sha256 = _sequence(bytes.fromhex("06082a8648ce3d040302"))
    whole = _sequence(content + ecdsa_with_sha256 + bytes([3, len(signature)]) + signature)
    certificate = x509.load_der_x509_certificate(whole)
    assert certificate.version is x509.Version.v1
    paths[0].write_bytes(certificate.public_bytes(PEM))
    paths[1].write_bytes(_private(key))
    return paths


def _sequence(content):
    length = len(content).to_bytes(2, "big").lstrip(b"\0")
    return b"\x30" + bytes([0x80 + len(length)] * (len(content) > 0x7F)) + length + content


def _private(key):
    return key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _issue(name, key, authority, *, days=1, extended=True):
    now = datetime.datetime.now(datetime.timezone.utc)
    hosts = [x509.DNSName("localhost"), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
    builder = (
        x509.CertificateBuilder()
        .subject_name(x509.Name.from_rfc4514_string(f"CN={name}"))
        .issuer_name(x509.Name.from_rfc4514_string("CN=ca"))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=2))
        .not_valid_after(now + datetime.timedelta(days=days))
    )
    if extended:
        constraints = x509.BasicConstraints(ca=key is authority, path_length=None)
        builder = builder.add_extension(constraints, critical=True)
        builder = builder.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
    return builder.sign(authority, hashes.SHA256()).public_bytes(PEM)
