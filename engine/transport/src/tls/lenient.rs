//! Three kinds of certificate that gRPC's own TLS accepts, that the usual `openssl` commands make,
//! and that rustls refuses:
//!
//! - a self-signed one that is itself among the trusted authorities;
//! - one of X.509 version 1, which has no extensions, signed by a trusted authority;
//! - a server's that has its name only as the subject's common name.
//!
//! Everything else is left to rustls.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};
use tokio_rustls::rustls;
use webpki::RawPublicKeyEntity;
use x509_cert::Certificate;
use x509_cert::certificate::Version;
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::{NameConstraints, SubjectAltName};

#[derive(Debug)]
pub struct Lenient<V: ?Sized> {
    pub strict: Arc<V>,
    pub authorities: Vec<CertificateDer<'static>>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl<V: ?Sized> Lenient<V> {
    /// Accepts `peer` if it is a trusted authority itself, or a valid certificate of version 1. Any
    /// other kind keeps rustls's `refusal`.
    fn reconsider(
        &self,
        refusal: Error,
        peer: &CertificateDer,
        now: UnixTime,
    ) -> Result<(), Error> {
        if let Some(old) = of_version_1(peer) {
            return Ok(self.check_version_1(&old, now)?);
        }
        let Error::InvalidCertificate(CertificateError::Other(fault)) = &refusal else {
            return Err(refusal);
        };
        // The dates are checked before this fault is found, so an expired certificate still fails.
        let is_authority = matches!(fault.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity));
        if is_authority && self.authorities.contains(peer) { Ok(()) } else { Err(refusal) }
    }

    fn check_version_1(&self, peer: &Certificate, now: UnixTime) -> Result<(), CertificateError> {
        let validity = peer.tbs_certificate().validity();
        if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
            return Err(CertificateError::NotValidYet);
        }
        if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
            return Err(CertificateError::Expired);
        }
        let mut authorities =
            self.authorities.iter().filter_map(|der| Certificate::from_der(der).ok());
        let is_signed =
            authorities.any(|authority| self.has_signed(&authority, peer) == Some(true));
        is_signed.then_some(()).ok_or(CertificateError::UnknownIssuer)
    }

    /// Whether `authority` has signed `peer`. None if a part of either cannot be parsed.
    fn has_signed(&self, authority: &Certificate, peer: &Certificate) -> Option<bool> {
        let (issuer, content) = (authority.tbs_certificate(), peer.tbs_certificate());
        // An authority that may sign only for some names cannot vouch for a version 1 certificate,
        // which lists no names.
        let is_constrained = issuer.get_extension::<NameConstraints>().ok()?.is_some();
        if is_constrained || issuer.subject() != content.issuer() {
            return Some(false);
        }
        let (key, named) = (public_key(authority)?, content.signature().to_der().ok()?);
        let (key, named) =
            (RawPublicKeyEntity::try_from(&key).ok()?, AnyRef::from_der(&named).ok()?);
        let (signed, signature) = (content.to_der().ok()?, peer.signature().as_bytes()?);
        let mut algorithms =
            self.algorithms.all.iter().filter(|it| *it.signature_alg_id() == *named.value());
        Some(algorithms.any(|&it| key.verify_signature(it, &signed, signature).is_ok()))
    }

    fn check_tls12_signature(
        &self,
        message: &[u8],
        key: &SubjectPublicKeyInfoDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = RawPublicKeyEntity::try_from(key).map_err(|_| CertificateError::BadEncoding)?;
        let of_scheme =
            self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = of_scheme.flat_map(|(_, algorithms)| *algorithms);
        match algorithms.any(|&it| key.verify_signature(it, message, signed.signature()).is_ok()) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }
}

fn of_version_1(der: &CertificateDer) -> Option<Certificate> {
    let certificate = Certificate::from_der(der).ok()?;
    let content = certificate.tbs_certificate();
    (content.version() == Version::V1 && content.extensions().is_none()).then_some(certificate)
}

fn public_key(certificate: &Certificate) -> Option<SubjectPublicKeyInfoDer<'static>> {
    Some(certificate.tbs_certificate().subject_public_key_info().to_der().ok()?.into())
}

/// Whether the subject's common name is `name`. It counts only in a certificate that has no subject
/// alternative names.
fn is_named_by_subject(der: &CertificateDer, name: &ServerName) -> bool {
    Certificate::from_der(der).is_ok_and(|certificate| {
        let content = certificate.tbs_certificate();
        let common_name = content.subject().common_name().ok().flatten();
        matches!(content.get_extension::<SubjectAltName>(), Ok(None))
            && common_name.is_some_and(|it| it.value().eq_ignore_ascii_case(&name.to_str()))
    })
}

/// The methods, alike in both verifiers, that check the peer's proof that it has its certificate's
/// key. rustls cannot read the key of a version 1 certificate, so that is done here.
macro_rules! signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            peer: &CertificateDer,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            match of_version_1(peer).as_ref().and_then(public_key) {
                Some(key) => self.check_tls12_signature(message, &key, signed),
                None => self.strict.verify_tls12_signature(message, peer, signed),
            }
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            peer: &CertificateDer,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            match of_version_1(peer).as_ref().and_then(public_key) {
                Some(key) => {
                    verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
                }
                None => self.strict.verify_tls13_signature(message, peer, signed),
            }
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.strict.supported_verify_schemes()
        }
    };
}

impl ClientCertVerifier for Lenient<dyn ClientCertVerifier> {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.strict.root_hint_subjects()
    }

    fn verify_client_cert(
        &self,
        peer: &CertificateDer,
        chain: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.strict.verify_client_cert(peer, chain, now).or_else(|refusal| {
            self.reconsider(refusal, peer, now).map(|()| ClientCertVerified::assertion())
        })
    }

    signature_checks!();
}

impl ServerCertVerifier for Lenient<WebPkiServerVerifier> {
    fn verify_server_cert(
        &self,
        peer: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        use CertificateError::{NotValidForName, NotValidForNameContext};

        let needs_common_name = match self.strict.verify_server_cert(peer, chain, name, ocsp, now) {
            Ok(verified) => return Ok(verified),
            // rustls looks at the name last, so the chain is sound.
            Err(Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. })) => true,
            // A certificate that is trusted as it is needs no name.
            Err(refusal) => {
                self.reconsider(refusal, peer, now).map(|()| !self.authorities.contains(peer))?
            }
        };
        if needs_common_name && !is_named_by_subject(peer, name) {
            return Err(NotValidForName.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    signature_checks!();
}
