//! The errors that a caller sees, and how one that arises during a render passes through minijinja.

use std::error::Error as _;

use minijinja::{ErrorKind, Value};

/// Why a template was not compiled or a chat was not rendered.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A bad chat, a template that failed, or the message that it gave to `raise_exception`.
    #[error("{0}")]
    Invalid(String),
    /// Over `Limits::steps`.
    #[error("the chat template takes too many steps to render this chat")]
    OutOfSteps,
    /// Over `Limits::max_bytes`.
    #[error("the chat template makes too much text of this chat")]
    TooLong,
}

pub(crate) fn invalid<T>(message: impl Into<String>) -> Result<T, Error> {
    Err(Error::Invalid(message.into()))
}

/// The result of work done for a template. minijinja adds the line to a failure.
pub(crate) type Fallible<T = Value> = Result<T, minijinja::Error>;

/// Fails where Python would raise. The reason may name a value's type, but never quotes it.
pub(crate) fn fail<T>(reason: impl Into<String>) -> Fallible<T> {
    Err(minijinja::Error::new(ErrorKind::InvalidOperation, reason.into()))
}

/// Ends the render with exactly this error.
pub(crate) fn stop<T>(error: Error) -> Fallible<T> {
    Err(minijinja::Error::from(ErrorKind::InvalidOperation).with_source(error))
}

impl Error {
    /// Words a failure as "the chat template {verb} at line {line}: {reason}".
    pub(crate) fn from_engine(verb: &str, error: &minijinja::Error) -> Self {
        if let Some(stopped) = error.source().and_then(|source| source.downcast_ref::<Self>()) {
            return stopped.clone();
        }
        if error.kind() == ErrorKind::OutOfFuel {
            return Self::OutOfSteps;
        }
        let reason = error.detail().map_or_else(|| error.kind().to_string(), str::to_owned);
        Self::Invalid(match error.line() {
            Some(line) => format!("the chat template {verb} at line {line}: {reason}"),
            None => format!("the chat template {verb}: {reason}"),
        })
    }
}
