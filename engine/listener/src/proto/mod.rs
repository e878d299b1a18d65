//! The protobuf messages: what is generated from `proto/`, the limits on requests, and the wire
//! format in which replies are written.

#[rustfmt::skip]
mod generated;
pub mod wire;

use bytes::Bytes;
use lengthmax_core::MAX_VOCAB_SIZE;
use prost::{Message, Name};

pub use generated::{Rpc, health, lengthmax, tei};

use crate::settings::Settings;
use crate::status::{Count, Reason, Result, Status};
use lengthmax::*;

/// A stream keeps its stop strings for its whole life, and looks for each of them after every id.
const MAX_STOP_STRINGS: usize = 256;
const MAX_STOP_LENGTH: usize = 1024;

/// A protobuf request that a handler can parse, within the limits on its repeated fields.
pub trait Request: Message + Name + Default {
    /// Refuses too many repeated items before they are parsed: an empty one takes two bytes on the
    /// wire, and tens in memory.
    fn check_counts(_bytes: &[u8], _settings: &Settings) -> Result<()> {
        Ok(())
    }

    fn parse(bytes: Bytes, settings: &Settings) -> Result<Self> {
        Self::check_counts(&bytes, settings)?;
        Self::decode(bytes).map_err(|_| {
            let name = Self::NAME;
            Status::invalid(format!("the request is not a valid {name}; its strings must be UTF-8"))
        })
    }
}

impl Request for EncodeRequest {
    fn check_counts(bytes: &[u8], settings: &Settings) -> Result<()> {
        check_batch(
            wire::fields(bytes, &[encode_request::SEGMENTS]).count(),
            "segments",
            settings,
        )?;
        check_options(bytes, encode_request::OPTIONS)
    }
}

impl EncodeOptions {
    /// Whether the reply is to hold more than ids or their number.
    pub fn wants_details(&self) -> bool {
        self.wants_offsets() || self.pieces || self.reports_prefix() || self.cuts()
    }

    pub fn wants_offsets(&self) -> bool {
        self.offsets != OffsetUnit::Unspecified as i32
    }

    pub fn reports_prefix(&self) -> bool {
        self.stable_prefix || self.completions
    }

    pub fn cuts(&self) -> bool {
        self.truncation.is_some() || self.windows.is_some()
    }

    /// How many tokens each window starts after the one before: `max_tokens`, less the overlap and
    /// the `added` ids around a text. Zero if those leave no room.
    pub fn window_step(&self, added: usize) -> usize {
        let Windowing { max_tokens, overlap } = self.windows.unwrap_or_default();
        (max_tokens as usize).saturating_sub(overlap as usize + added)
    }
}

impl Request for EncodeBatchRequest {
    fn check_counts(bytes: &[u8], settings: &Settings) -> Result<()> {
        use encode_batch_request::{DATA, OPTIONS, TEXTS};
        check_batch(wire::fields(bytes, &[TEXTS, DATA]).count(), "texts", settings)?;
        check_options(bytes, OPTIONS)
    }
}

impl Request for EncodeChatRequest {}

impl Request for DecodeRequest {}

impl Request for DecodeStreamRequest {
    fn check_counts(bytes: &[u8], _: &Settings) -> Result<()> {
        let is_short = |stop| String::from_utf8_lossy(stop).chars().count() <= MAX_STOP_LENGTH;
        let mut stops = wire::fields(bytes, &[decode_stream_request::STOP]);
        if stops.by_ref().take(MAX_STOP_STRINGS).all(is_short) && stops.next().is_none() {
            return Ok(());
        }
        Err(Status::invalid(format!(
            "a stream takes up to {MAX_STOP_STRINGS} stop strings, each of up to \
             {MAX_STOP_LENGTH} characters"
        )))
    }
}

impl Request for tei::EncodeRequest {}

impl Request for tei::DecodeRequest {}

pub fn check_batch(count: usize, what: &str, settings: &Settings) -> Result<()> {
    if count <= settings.max_batch_size {
        return Ok(());
    }
    let (count, limit) = (Count(count), Count(settings.max_batch_size));
    let message = format!("the request has {count} {what}, and the limit is {limit}");
    Err(Status::too_large(message, Reason::MaxBatchSize))
}

fn check_options(request: &[u8], field: u32) -> Result<()> {
    let field = [field];
    let names = wire::fields(request, &field)
        .flat_map(|options| wire::fields(options, &[encode_options::ALLOWED_SPECIAL]));
    if names.count() <= MAX_VOCAB_SIZE {
        return Ok(());
    }
    Err(Status::invalid("allowed_special has more names than any vocabulary has tokens"))
}
