//! Who may call what.

use std::sync::Arc;

use lengthmax_transport::Code;
use lengthmax_transport::tls::{Identity, server_config};
use subtle::ConstantTimeEq;
use tokio_rustls::rustls::ServerConfig;

use crate::status::{Reason, Result, Status};

/// An admin token allows everything, and any other token everything but changes.
#[derive(Clone, Debug)]
pub struct Access {
    /// The bearer tokens of ordinary callers. With none, anybody may read.
    pub tokens: Vec<Vec<u8>>,
    /// The bearer tokens that may also train and change vocabularies.
    pub admin_tokens: Vec<Vec<u8>>,
    /// A server that only this machine can reach needs no admin token.
    pub is_loopback: bool,
}

impl Access {
    /// Refuses every caller: the only token is a line break, which no header can hold.
    pub(super) fn nobody() -> Self {
        Self { tokens: vec![b"\n".to_vec()], admin_tokens: Vec::new(), is_loopback: false }
    }

    /// Lets a caller in by its `authorization` header, and says whether it could make changes.
    pub(super) fn check(&self, authorization: &[u8], needs_admin: bool) -> Result<bool> {
        let offered = bearer_token(authorization);
        if is_among(offered, &self.admin_tokens) {
            return Ok(true);
        }
        let has_admins = !self.admin_tokens.is_empty();
        let lacks_admin_token = needs_admin && has_admins;
        let is_admin = self.is_loopback && !has_admins;
        let needs_token = !self.tokens.is_empty() || lacks_admin_token;
        let refusal = if needs_token && !is_among(offered, &self.tokens) {
            let problem = match offered {
                [] => "no bearer token was sent",
                _ => "the bearer token is not valid",
            };
            let needed = if lacks_admin_token { "an admin token" } else { "a token" };
            Status::new(Code::Unauthenticated, format!("{problem}, and this call needs {needed}"))
        } else if lacks_admin_token {
            Status::new(Code::PermissionDenied, "this call needs an admin token")
        } else if needs_admin && !is_admin {
            let message = "off loopback, training and vocabulary changes are refused until the \
                           server has an admin token (--admin-token-file)";
            Status::new(Code::PermissionDenied, message)
        } else {
            return Ok(is_admin);
        };
        Err(refusal.because(Reason::Auth))
    }
}

fn bearer_token(authorization: &[u8]) -> &[u8] {
    const SCHEME: &[u8] = b"bearer ";
    match authorization.trim_ascii().split_at_checked(SCHEME.len()) {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case(SCHEME) => token.trim_ascii(),
        _ => &[],
    }
}

fn is_among(offered: &[u8], tokens: &[Vec<u8>]) -> bool {
    tokens.iter().any(|token| token.ct_eq(offered).into())
}

/// The server's certificate and its check of callers' certificates, which both ports share.
#[derive(Clone)]
pub struct Tls {
    pub(crate) grpc: Arc<ServerConfig>,
    pub(crate) http: Arc<ServerConfig>,
}

impl Tls {
    /// From the contents of PEM files. With `client_authorities`, callers need a certificate.
    pub fn new(
        chain: &[u8],
        key: &[u8],
        client_authorities: Option<&[u8]>,
    ) -> Result<Self, String> {
        let config = server_config(Identity { chain, key }, client_authorities);
        let config = config.map_err(|error| error.to_string())?;
        let offering = |protocols: &[&str]| {
            let mut config = config.clone();
            config.alpn_protocols = protocols.iter().map(|&name| name.into()).collect();
            Arc::new(config)
        };
        Ok(Self { grpc: offering(&["h2"]), http: offering(&["http/1.1", "http/1.0"]) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn who_may_read_and_change() {
        use Code::{Ok, PermissionDenied as Denied, Unauthenticated as Unknown};
        for (token, admin_token, is_loopback, sent, reading, changing) in [
            (None, None, true, "", Ok, Ok),
            (None, None, false, "", Ok, Denied),
            (None, None, false, "Bearer ", Ok, Denied),
            (Some("u"), None, true, "", Unknown, Unknown),
            (Some("u"), None, true, "Bearer u", Ok, Ok),
            (Some("u"), None, false, "Bearer u", Ok, Denied),
            (None, Some("a"), true, "", Ok, Unknown),
            (None, Some("a"), false, "Bearer a", Ok, Ok),
            (Some("u"), Some("a"), true, " bEARER  u ", Ok, Denied),
        ] {
            let listed = |token: Option<&str>| token.into_iter().map(Vec::from).collect();
            let access =
                Access { tokens: listed(token), admin_tokens: listed(admin_token), is_loopback };
            let check = |needs_admin| access.check(sent.as_bytes(), needs_admin);
            let code = |needs_admin| check(needs_admin).map_or_else(|status| status.code, |_| Ok);
            assert_eq!((code(false), code(true)), (reading, changing), "{access:?} {sent:?}");
            assert_eq!(check(false).unwrap_or(false), changing == Ok);
        }
    }
}
