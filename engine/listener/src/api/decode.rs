//! Decode and DecodeStream.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use lengthmax_core::{Released, TextStream};
use lengthmax_tokenizer::Detokenizer;

use super::{Handler, Outcome, Work};
use crate::gate::Claim;
use crate::proto::lengthmax::{
    DecodeRequest, DecodeStreamRequest, decode_response, decode_stream_response, skipped_id,
};
use crate::proto::wire::Put;
use crate::status::{Result, Status};
use crate::vocabularies::Served;

/// What a skipped id counts for against `--max-reply-bytes`. That is far more than it takes on the
/// wire, since the caller makes an object of each one.
const SKIPPED_BYTES: usize = 256;

#[derive(Default)]
pub struct Decode;

impl Handler for Decode {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        let DecodeRequest { mut ids, vocabulary, skip_special, skip_unknown, as_bytes } =
            work.parse(request)?;
        let (served, count) = (work.vocabulary(&vocabulary)?, ids.len());
        work.afford(served.costs.ids(count))?;
        let skipped = take_unknown(&mut ids, skip_unknown, &served, work)?;
        let bytes = work.decode(&mut Detokenizer::new(skip_special), &served, ids)?;
        reply.reserve(bytes.len() + 64);
        if !as_bytes {
            reply.put_nonempty(decode_response::TEXT, work.as_text(&bytes)?.as_bytes());
        }
        reply.put_bytes(decode_response::VOCABULARY_ID, served.id().as_bytes());
        if as_bytes {
            reply.put_nonempty(decode_response::DATA, &bytes);
        }
        put_skipped(reply, decode_response::SKIPPED, &skipped, 0);
        work.count_decoded(bytes.len(), count);
        Ok(())
    }
}

#[derive(Default)]
pub struct DecodeStream {
    /// Set up by the first request.
    generation: Option<Generation>,
    is_closed: bool,
    has_ended: bool,
}

impl Handler for DecodeStream {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        let mut request: DecodeStreamRequest = work.parse(request)?;
        let mut ids = mem::take(&mut request.ids);
        let (served, stops) = match &self.generation {
            Some(generation) => (generation.served.clone(), generation.text.stops()),
            None => (work.vocabulary(&request.vocabulary)?, &request.stop[..]),
        };
        let decoding = served.costs.ids(ids.len() + request.prompt_ids.len());
        work.afford(decoding + served.costs.stops(ids.len(), stops))?;
        let generation = match &mut self.generation {
            Some(generation) => generation.check_unchanged(&request).map(|()| generation)?,
            none => none.insert(Generation::new(request, served.clone(), work)?),
        };

        let count = ids.len();
        let skipped = take_unknown(&mut ids, generation.skip_unknown, &served, work)?;
        let bytes = work.decode(&mut generation.detokenizer, &served, ids)?;
        let Released { text, stop } =
            if self.is_closed { generation.text.finish() } else { generation.text.push(&bytes) };
        work.check_reply(text.len())?;
        self.has_ended = self.is_closed || stop.is_some();
        reply.put_nonempty(decode_stream_response::TEXT, text.as_bytes());
        reply.put_bytes(decode_stream_response::VOCABULARY_ID, served.id().as_bytes());
        reply.put_nonempty(decode_stream_response::STOP, stop.unwrap_or_default().as_bytes());
        put_skipped(reply, decode_stream_response::SKIPPED, &skipped, generation.decoded);
        reply.put_nonzero(decode_stream_response::FINISHED, self.has_ended.into());
        generation.decoded += count;
        work.count_decoded(text.len(), count);
        Ok(())
    }

    fn has_ended(&self) -> bool {
        self.has_ended
    }

    fn close(&mut self) -> bool {
        self.is_closed = true;
        self.generation.is_some()
    }
}

/// The state of one DecodeStream call, which decodes a model's output as it is generated.
struct Generation {
    served: Arc<Served>,
    detokenizer: Detokenizer,
    skip_unknown: bool,
    text: TextStream,
    /// How many ids the requests have held so far.
    decoded: usize,
    settings: Fingerprints,
    /// Counts the stop strings against `--max-bytes-in-flight` for as long as the stream lasts.
    _stop_strings: Claim,
}

/// Each setting's name and its hash, or none if a request leaves it out. That is enough to notice
/// a change, without keeping a long prompt in memory.
type Fingerprints = [(&'static str, Option<u64>); 5];

impl Generation {
    fn new(first: DecodeStreamRequest, served: Arc<Served>, work: &Work) -> Result<Self> {
        let settings = fingerprints(&first);
        let DecodeStreamRequest { skip_special, skip_unknown, mut prompt_ids, stop, .. } = first;
        let mut detokenizer = Detokenizer::new(skip_special);
        take_unknown(&mut prompt_ids, skip_unknown, &served, work)?;
        let prompt = work.decode(&mut detokenizer, &served, prompt_ids)?;
        let _stop_strings = work.account.claim(stop.iter().map(String::len).sum())?;
        let text = TextStream::new(stop, &prompt)?;
        Ok(Self { served, detokenizer, skip_unknown, text, decoded: 0, settings, _stop_strings })
    }

    /// A later request may leave a setting out or repeat it. It may also give the vocabulary's id
    /// in place of the name that the first one gave.
    fn check_unchanged(&self, request: &DecodeStreamRequest) -> Result<()> {
        for ((name, given), (_, first)) in fingerprints(request).into_iter().zip(self.settings) {
            let pins = name == "vocabulary" && request.vocabulary == self.served.id();
            if given.is_some() && given != first && !pins {
                let message = format!("{name} cannot change after the first request of a stream");
                return Err(Status::invalid(message));
            }
        }
        Ok(())
    }
}

fn fingerprints(request: &DecodeStreamRequest) -> Fingerprints {
    fn of<T: Hash + Default + PartialEq>(setting: &T) -> Option<u64> {
        (*setting != T::default()).then(|| {
            let mut hasher = DefaultHasher::new();
            setting.hash(&mut hasher);
            hasher.finish()
        })
    }
    [
        ("vocabulary", of(&request.vocabulary)),
        ("skip_special", of(&request.skip_special)),
        ("skip_unknown", of(&request.skip_unknown)),
        ("prompt_ids", of(&request.prompt_ids)),
        ("stop", of(&request.stop)),
    ]
}

/// The index in the request, and the value, of an id that the vocabulary lacks.
type Skipped = (usize, u32);

/// If `skip_unknown` is set, moves the ids that the vocabulary lacks to a list for the reply.
fn take_unknown(
    ids: &mut Vec<u32>,
    skip_unknown: bool,
    served: &Served,
    work: &Work,
) -> Result<Vec<Skipped>> {
    let mut skipped = Vec::new();
    if skip_unknown {
        let vocab_size = served.tokenizer.vocab_size();
        let is_known = |id: u32| (id as usize) < vocab_size;
        for unknown in ids.iter().copied().enumerate().filter(|&(_, id)| !is_known(id)) {
            work.check_reply(skipped.len() * SKIPPED_BYTES)?;
            skipped.push(unknown);
        }
        ids.retain(|&id| is_known(id));
    }
    Ok(skipped)
}

fn put_skipped(reply: &mut Vec<u8>, field: u32, skipped: &[Skipped], first_index: usize) {
    for &(index, id) in skipped {
        reply.put_message(field, |message| {
            message.put_nonzero(skipped_id::INDEX, first_index + index);
            message.put_nonzero(skipped_id::ID, id as usize);
        });
    }
}
