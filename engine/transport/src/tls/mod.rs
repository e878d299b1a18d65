//! TLS settings from the contents of PEM files.

mod lenient;

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, Error, InconsistentKeys, RootCertStore, ServerConfig};
use tokio_rustls::rustls;

use lenient::Lenient;

/// A certificate chain and its private key.
#[derive(Clone, Copy)]
pub struct Identity<'a> {
    /// The certificates in PEM, its own first.
    pub chain: &'a [u8],
    /// The private key in PEM.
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
            let strict =
                WebPkiClientVerifier::builder_with_provider(roots(&authorities), provider());
            let strict = strict.build().map_err(unusable)?;
            builder.with_client_cert_verifier(lenient(strict, authorities))
        }
    };
    Ok(builder.with_cert_resolver(identity.resolver()?))
}

/// Settings for HTTP/2 to a server that one of `authorities` has certified. `identity` is shown to
/// a server that asks for one.
pub fn client_config(
    authorities: &[u8],
    identity: Option<Identity>,
) -> Result<ClientConfig, Error> {
    let authorities = certificates(authorities)?;
    let strict = WebPkiServerVerifier::builder_with_provider(roots(&authorities), provider());
    let strict = strict.build().map_err(unusable)?;
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(lenient(strict, authorities));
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
        // Only a key that does not match the certificate is refused here. Any other fault in the
        // certificate is for the peer to judge.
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

fn lenient<V: ?Sized>(
    strict: Arc<V>,
    authorities: Vec<CertificateDer<'static>>,
) -> Arc<Lenient<V>> {
    let algorithms = provider().signature_verification_algorithms;
    Arc::new(Lenient { strict, authorities, algorithms })
}

fn unusable(error: impl ToString) -> Error {
    Error::General(error.to_string())
}
