//! PEM files as rustls wants them, accepting what gRPC's own TLS accepts where rustls is stricter.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error,
    InconsistentKeys, RootCertStore, ServerConfig, SignatureScheme,
};
use tokio_rustls::rustls;

/// A certificate chain and its private key.
#[derive(Clone, Copy)]
pub struct Identity<'a> {
    pub chain: &'a [u8],
    pub key: &'a [u8],
}

/// With `client_authorities`, callers must present a certificate from one of them.
pub fn server_config(
    identity: Identity,
    client_authorities: Option<&[u8]>,
) -> Result<ServerConfig, Error> {
    let builder =
        ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let builder = match client_authorities {
        None => builder.with_no_client_auth(),
        Some(pem) => {
            let authorities = certificates(pem)?;
            let usual =
                WebPkiClientVerifier::builder_with_provider(roots(&authorities), provider());
            let usual = usual.build().map_err(unusable)?;
            builder.with_client_cert_verifier(Arc::new(OrSelfSigned { usual, authorities }))
        }
    };
    Ok(builder.with_cert_resolver(identity.resolver()?))
}

pub fn client_config(
    authorities: &[u8],
    identity: Option<Identity>,
) -> Result<ClientConfig, Error> {
    let authorities = certificates(authorities)?;
    let usual = WebPkiServerVerifier::builder_with_provider(roots(&authorities), provider());
    let usual = usual.build().map_err(unusable)?;
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(OrSelfSigned { usual, authorities }));
    let mut config = match identity {
        None => builder.with_no_client_auth(),
        Some(identity) => builder.with_client_cert_resolver(identity.resolver()?),
    };
    config.alpn_protocols = vec![b"h2".to_vec()];
    Ok(config)
}

impl Identity<'_> {
    fn resolver(self) -> Result<Arc<SingleCertAndKey>, Error> {
        let key = PrivateKeyDer::from_pem_slice(self.key).map_err(unusable)?;
        let key = provider().key_provider.load_private_key(key)?;
        let certified = CertifiedKey::new(certificates(self.chain)?, key);
        // Whether the certificate is good enough otherwise is for the peer to say.
        match certified.keys_match() {
            Err(mismatch @ Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) => Err(mismatch),
            _ => Ok(Arc::new(certified.into())),
        }
    }
}

#[expect(
    deprecated,
    reason = "the post-quantum provider would add a large C library to each build"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, Error> {
    CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().map_err(unusable)
}

fn roots(authorities: &[CertificateDer<'static>]) -> Arc<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(authorities.iter().cloned());
    Arc::new(roots)
}

fn unusable(error: impl ToString) -> Error {
    Error::General(error.to_string())
}

/// Also accepts a peer whose own certificate is one of the trusted authorities, as one from
/// `openssl req -x509` is. rustls refuses that for being an authority.
#[derive(Debug)]
struct OrSelfSigned<V: ?Sized> {
    usual: Arc<V>,
    authorities: Vec<CertificateDer<'static>>,
}

impl<V: ?Sized> OrSelfSigned<V> {
    /// A certificate's dates are checked before this fault is found, so an expired one still fails.
    fn excuses(&self, error: &Error, peer: &CertificateDer) -> bool {
        let Error::InvalidCertificate(CertificateError::Other(fault)) = error else { return false };
        matches!(fault.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
            && self.authorities.iter().any(|authority| authority == peer)
    }
}

/// The peer proves that it has the certificate's key in the usual way.
macro_rules! usual_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            peer: &CertificateDer,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.usual.verify_tls12_signature(message, peer, signed)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            peer: &CertificateDer,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.usual.verify_tls13_signature(message, peer, signed)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.usual.supported_verify_schemes()
        }
    };
}

impl ClientCertVerifier for OrSelfSigned<dyn ClientCertVerifier> {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.usual.root_hint_subjects()
    }

    fn verify_client_cert(
        &self,
        peer: &CertificateDer,
        chain: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        match self.usual.verify_client_cert(peer, chain, now) {
            Err(error) if self.excuses(&error, peer) => Ok(ClientCertVerified::assertion()),
            verdict => verdict,
        }
    }

    usual_signatures!();
}

impl ServerCertVerifier for OrSelfSigned<WebPkiServerVerifier> {
    fn verify_server_cert(
        &self,
        peer: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.usual.verify_server_cert(peer, chain, name, ocsp, now) {
            Err(error) if self.excuses(&error, peer) => Ok(ServerCertVerified::assertion()),
            verdict => verdict,
        }
    }

    usual_signatures!();
}
