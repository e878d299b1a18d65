//! A handler, and what it works with: a vocabulary, the time that it may take, limits and counts.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use lengthmax_tokenizer::Detokenizer;

use crate::counters::Stat;
use crate::gate::{Account, Gate};
use crate::proto::Request;
use crate::status::{Count, Reason, Result, Status, abridged};
use crate::vocabularies::Served;
use crate::vocabularies::costs::{self, Cost};

/// A longer reference is abridged. No real name or id is nearly this long, and Python needs only
/// enough of it to word the refusal.
const LONGEST_REFERENCE: usize = 256;

pub type Outcome<T = ()> = Result<T, Halt>;

/// Why a handler has stopped early.
#[derive(Debug)]
pub enum Halt {
    Failed(Status),
    /// The request would keep the listener's thread from other calls for too long.
    Costly,
    /// The listener does not hold the vocabulary with this name or id.
    Missing(String),
}

impl<E: Into<Status>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// One attempt at one request.
pub struct Work<'a> {
    pub gate: &'static Gate,
    pub account: &'a Account,
    /// Unless it is empty, the name or id that a header has chosen in place of the request's.
    pub reference: &'a str,
    /// The request's vocabulary. Once this is set, the name in the request is no longer looked up.
    pub served: Option<Arc<Served>>,
    /// What the attempt may still cost.
    pub allowance: Cost,
}

impl Work<'_> {
    /// Takes `cost` from the allowance, before the work is done. Halts as `Costly` if too little is
    /// left, and the handler is then run again on another thread.
    pub fn afford(&mut self, cost: Cost) -> Outcome {
        self.allowance = self.allowance.checked_sub(cost).ok_or(Halt::Costly)?;
        Ok(())
    }

    pub fn parse<R: Request>(&mut self, request: Bytes) -> Outcome<R> {
        self.afford(costs::parsing(request.len()))?;
        Ok(R::parse(request, &self.gate.settings)?)
    }

    /// The vocabulary for a request that names `reference`; empty means `default`. Halts as
    /// `Missing` if the listener does not hold it. An unknown name never falls back to `default`.
    pub fn vocabulary(&mut self, reference: &str) -> Outcome<Arc<Served>> {
        let reference = if self.reference.is_empty() { reference } else { self.reference };
        if self.served.is_none() {
            self.served = self.gate.vocabularies.get(reference);
        }
        self.served.clone().ok_or_else(|| Halt::Missing(abridged(reference, LONGEST_REFERENCE)))
    }

    /// Fails if `size` is over `--max-reply-bytes`. Call this before building a reply that can be
    /// many times the size of its request.
    pub fn check_reply(&self, size: usize) -> Result<()> {
        let limit = self.gate.settings.max_reply_bytes;
        if size <= limit {
            return Ok(());
        }
        let (size, limit) = (Count(size), Count(limit));
        let message =
            format!("the reply could take {size} bytes or more, and the limit is {limit}");
        Err(Status::too_large(message, Reason::MaxReplyBytes))
    }

    /// The bytes that `ids` add to the text of `detokenizer`, within the limit on replies.
    pub fn decode(
        &self,
        detokenizer: &mut Detokenizer,
        served: &Served,
        mut ids: Vec<u32>,
    ) -> Result<Vec<u8>> {
        self.check_reply(served.tokenizer.token_bytes().decoded_len(&ids)?)?;
        Ok(detokenizer.push(&served.tokenizer, &mut ids)?.to_vec()?)
    }

    /// `bytes` with U+FFFD where they are not UTF-8, which can make them three times as long.
    pub fn as_text<'b>(&self, bytes: &'b [u8]) -> Result<Cow<'b, str>> {
        if let Ok(text) = simdutf8::basic::from_utf8(bytes) {
            return Ok(text.into());
        }
        let replaced =
            |invalid: &[u8]| char::REPLACEMENT_CHARACTER.len_utf8() * invalid.len().min(1);
        let sizes =
            bytes.utf8_chunks().map(|chunk| chunk.valid().len() + replaced(chunk.invalid()));
        self.check_reply(sizes.sum())?;
        Ok(String::from_utf8_lossy(bytes))
    }

    /// Adds an encoding to the metrics. `characters` is none unless all of the input was text.
    pub fn count_encoded(&self, bytes: usize, tokens: usize, characters: Option<usize>) {
        let row = self.gate.row;
        row.add(Stat::EncodedBytes, bytes as i64);
        row.add(Stat::EncodedTokens, tokens as i64);
        if let Some(characters @ 1..) = characters {
            row.add(Stat::TextCharacters, characters as i64);
            row.add(Stat::TextTokens, tokens as i64);
        }
    }

    pub fn count_decoded(&self, bytes: usize, tokens: usize) {
        self.gate.row.add(Stat::DecodedBytes, bytes as i64);
        self.gate.row.add(Stat::DecodedTokens, tokens as i64);
    }
}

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
