//! The calls that the listener answers itself.
//!
//! A handler is a plain function from a request's bytes to a reply's, and knows no transport and
//! no thread. It is first tried on the listener's thread. If it finds the request too costly for
//! that, or needs a vocabulary that only Python has, it halts and is run again from its start.

mod chat;
mod costs;
mod decode;
mod details;
mod encode;
mod json;
mod requests;
mod served;
mod session;
pub mod tei;
#[cfg(test)]
mod tests;
pub mod vllm;
mod wire;
mod work;

use bytes::Bytes;

pub use chat::EncodeChat;
pub use decode::{Decode, DecodeStream};
pub use encode::{Encode, EncodeBatch};
pub use served::Served;
pub use session::{Session, VOCABULARY_HEADER};
pub use work::{Outcome, Work};

/// Answers the requests of one call.
pub trait Handler: Send {
    /// Appends to `reply`. Since it may be run again, it must change nothing until it has its
    /// vocabulary and has afforded all its costs.
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome;

    /// Whether the last reply has ended the stream.
    fn has_ended(&self) -> bool {
        false
    }

    /// The caller has closed its side. If this returns true, an empty request is answered last.
    fn close(&mut self) -> bool {
        false
    }
}

pub type NewHandler = fn() -> Box<dyn Handler>;

pub fn new<H: Handler + Default + 'static>() -> Box<dyn Handler> {
    Box::<H>::default()
}
