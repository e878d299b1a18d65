//! The calls that the listener answers itself.
//!
//! A handler is a plain function from a request's bytes to a reply's, and knows no transport and
//! no thread. It is first tried on the listener's thread. If it finds the request too costly for
//! that, or needs a vocabulary that only Python has, it halts and is run again from its start.
//!
//! `session` runs a handler, `work` is what the handler is given, and `vocabularies::costs` says
//! what is too costly. `tei` and `vllm` are the adapters: handlers for those two projects' APIs.

mod chat;
mod decode;
mod details;
mod encode;
mod json;
mod session;
pub mod tei;
#[cfg(test)]
mod tests;
pub mod vllm;
mod work;

pub use chat::EncodeChat;
pub use decode::{Decode, DecodeStream};
pub use encode::{Encode, EncodeBatch};
pub use session::{Session, VOCABULARY_HEADER};
pub use work::{Handler, NewHandler, Outcome, Work, new};
