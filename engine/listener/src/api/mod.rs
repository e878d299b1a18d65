//! The calls that the listener answers itself.
//!
//! A handler is a plain function from a request's bytes to a reply's, and knows no transport and
//! no thread. It is first tried on the listener's thread. If it finds the request too costly for
//! that, or needs a vocabulary that only Python has, it halts and is run again from its start.
//!
//! `session` runs a handler, `work` is what the handler is given, and `costs` says what is too
//! costly. `tei` and `vllm` are the adapters: handlers for the APIs of those two projects.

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
    /// Appends the answer to `reply`. A halt runs this again from its start, so it must change no
    /// state until its last calls to [`Work::vocabulary`] and [`Work::afford`] have succeeded.
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome;

    /// Whether the last reply has ended the stream.
    fn has_ended(&self) -> bool {
        false
    }

    /// Called when the caller has sent its last request. If this returns true, `answer` is called
    /// once more, with an empty request, for a final reply.
    fn close(&mut self) -> bool {
        false
    }
}

pub type NewHandler = fn() -> Box<dyn Handler>;

pub fn new<H: Handler + Default + 'static>() -> Box<dyn Handler> {
    Box::<H>::default()
}
