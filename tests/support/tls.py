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


def _private(key):
    return key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _issue(name, key, authority):
    now = datetime.datetime.now(datetime.timezone.utc)
    hosts = [x509.DNSName("localhost"), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
    return (
        x509.CertificateBuilder()
        .subject_name(x509.Name.from_rfc4514_string(f"CN={name}"))
        .issuer_name(x509.Name.from_rfc4514_string("CN=ca"))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=1))
        .not_valid_after(now + datetime.timedelta(days=1))
        .add_extension(x509.BasicConstraints(ca=key is authority, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName(hosts), critical=False)
        .sign(authority, hashes.SHA256())
        .public_bytes(PEM)
    )
