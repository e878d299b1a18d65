//! Runs a call's handler for each of its requests: on which thread, and with which vocabulary.
//!
//! A [`Session`] lasts for one call. Each request goes through the loop in [`Session::answer`],
//! which runs the handler from its start until it replies or fails. The first attempt is on the
//! listener's thread, and two outcomes lead to another:
//!
//! - `Halt::Costly`: the next attempts are on another thread, with no limit on their cost.
//! - `Halt::Missing`: Python is asked for the vocabulary, which the next attempt is then given.
//!
//! A request's vocabulary is the first of these that is set: `pinned`, by the header of a gRPC call
//! to an adapter; `reference`, by the header or query of an HTTP request; the name in the request
//! itself. It is kept in `served`, so that all attempts at one request use the same one.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue};
use lengthmax_transport::Prefix;
use tokio::task::yield_now;

use super::work::Halt;
use super::{Handler, NewHandler, Outcome, Work};
use crate::gate::{Account, Call, Gate, Received};
use crate::status::{Reason, Result, Status};
use crate::vocabularies::Served;
use crate::vocabularies::costs::{Cost, MOST_INLINE, YIELD_AFTER};

/// On a request to an adapter this header chooses the vocabulary, and on the reply it gives the id
/// of the one that was used.
pub const VOCABULARY_HEADER: HeaderName = HeaderName::from_static("lengthmax-vocabulary");

/// One call's handler, and what lasts from one of its requests to the next.
pub struct Session {
    gate: &'static Gate,
    account: Account,
    pub handler: Box<dyn Handler>,
    /// Whether replies are gRPC messages, which begin with their length.
    has_prefix: bool,
    /// The vocabulary that an HTTP header or query has chosen; empty if none has.
    reference: String,
    /// The vocabulary for every request of the call, if `pin` has chosen one.
    pinned: Option<Arc<Served>>,
    /// The vocabulary of the current request, or else of the last one.
    served: Option<Arc<Served>>,
    /// The cost of the work done on the listener's thread since the call last yielded it.
    spent: Cost,
}

impl Session {
    pub fn grpc(call: &Call, new_handler: NewHandler) -> Self {
        Self { has_prefix: true, ..Self::http(call, new_handler, String::new()) }
    }

    /// `reference` is a vocabulary's name or id. Unless empty it wins over the one in the body, so
    /// that a client can be pinned to a vocabulary without changing the bodies that it sends.
    pub fn http(call: &Call, new_handler: NewHandler, reference: String) -> Self {
        Self {
            gate: call.gate,
            account: call.account.clone(),
            handler: new_handler(),
            has_prefix: false,
            reference,
            pinned: None,
            served: None,
            spent: 0,
        }
    }

    /// What `VOCABULARY_HEADER` asks for; empty if it is absent.
    pub fn reference_in(headers: &HeaderMap) -> String {
        let value = headers.get(VOCABULARY_HEADER).map_or(&[][..], HeaderValue::as_bytes);
        String::from_utf8_lossy(value).into_owned()
    }

    /// Looks up `reference` now, and uses that vocabulary for all the requests of the call.
    pub async fn pin(&mut self, reference: String) -> Result<()> {
        self.served = match self.gate.vocabularies.get(&reference) {
            None => Some(self.ask_python(reference).await?),
            found => found,
        };
        self.pinned = self.served.clone();
        Ok(())
    }

    /// The value of `VOCABULARY_HEADER` for the reply.
    pub fn served_header(&self) -> Option<HeaderValue> {
        self.served.as_ref()?.id().try_into().ok()
    }

    /// The reply to one request. The session is taken by value and handed back, since a costly
    /// request moves it to another thread.
    pub async fn answer(mut self, call: &Call, request: Received) -> Result<(Self, Bytes)> {
        if self.spent > YIELD_AFTER {
            // Without this, a stream whose requests have all arrived would never wait for anything,
            // and so would keep the thread from other calls.
            self.spent = 0;
            yield_now().await;
        }
        self.served.clone_from(&self.pinned);
        let (mut request, mut is_costly) = (request, false);
        let reply = loop {
            let outcome;
            if is_costly {
                let work = move || {
                    let outcome = self.attempt(&request, Cost::MAX);
                    Ok((Self { spent: 0, ..self }, request, outcome))
                };
                (self, request, outcome) = Box::pin(call.on_thread(work)).await?;
            } else {
                outcome = self.attempt(&request, MOST_INLINE);
            }
            match outcome {
                Ok(reply) => break reply,
                Err(Halt::Failed(status)) => return Err(status),
                Err(Halt::Costly) => is_costly = true,
                Err(Halt::Missing(name)) => self.served = Some(self.ask_python(name).await?),
            }
        };
        call.note_answered();
        Ok((self, request.claim.attach(reply)?))
    }

    /// Runs the handler once, letting it spend up to `allowance`. A gRPC reply gets its prefix.
    fn attempt(&mut self, request: &Received, allowance: Cost) -> Outcome<Vec<u8>> {
        let start = if self.has_prefix { Prefix::BYTES } else { 0 };
        let mut reply = Vec::with_capacity(request.bytes.len().min(4 << 10) + 64);
        reply.resize(start, 0);
        let (gate, account, served) = (self.gate, &self.account, self.served.take());
        let mut work = Work { gate, account, reference: &self.reference, served, allowance };
        let outcome = self.handler.answer(request.bytes.clone(), &mut work, &mut reply);
        let Work { served, allowance: left, .. } = work;
        (self.served, self.spent) = (served, self.spent.saturating_add(allowance - left));
        outcome?;
        if self.has_prefix {
            let prefix = Prefix::of(reply.len() - start)
                .ok_or_else(|| Status::too_large_for_grpc(Reason::MaxReplyBytes))?;
            reply[..start].copy_from_slice(&prefix);
        }
        Ok(reply)
    }

    /// Asks Python for a vocabulary that the listener lacks. Python may load it, hear of it from
    /// another worker, or say why there is none.
    async fn ask_python(&self, reference: String) -> Result<Arc<Served>> {
        let tokenizer = Box::pin(self.gate.events.ask(reference)).await?;
        // If Python's cache had no room for the vocabulary, the listener has not been given it to
        // keep, and it serves this request alone.
        let kept = self.gate.vocabularies.get(tokenizer.id());
        Ok(kept.unwrap_or_else(|| Arc::new(Served::new(tokenizer))))
    }
}
