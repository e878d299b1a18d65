//! The requests of `proto/lengthmax/v1/tokenizer.proto`, which documents their fields.
//!
//! They are declared here, not generated, so that a text stays a slice of the frame that it came
//! in. A test holds their names and numbers to the proto's.

use bytes::Bytes;
use lengthmax_core::MAX_VOCAB_SIZE;
use prost::{Message, Oneof};

use super::wire;
use crate::Settings;
use crate::status::{Count, Reason, Result, Status};

/// A stream keeps its stop strings for its whole life, and looks for each of them after every id.
const MAX_STOP_STRINGS: usize = 256;
const MAX_STOP_LENGTH: usize = 1024;

/// A protobuf request that a handler can parse, within the limits on its repeated fields.
pub trait Request: Message + Default {
    const NAME: &str;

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

#[derive(Message)]
pub struct EncodeRequest {
    #[prost(bytes = "bytes", tag = 1)]
    pub text: Bytes,
    #[prost(string, tag = 2)]
    pub vocabulary: String,
    #[prost(bytes = "bytes", tag = 3)]
    pub data: Bytes,
    #[prost(message, repeated, tag = 4)]
    pub segments: Vec<Segment>,
    #[prost(message, optional, tag = 5)]
    pub options: Option<EncodeOptions>,
}

impl Request for EncodeRequest {
    const NAME: &str = "EncodeRequest";

    fn check_counts(bytes: &[u8], settings: &Settings) -> Result<()> {
        check_batch(wire::fields(bytes, &[4]).count(), "segments", settings)?;
        check_options(bytes)
    }
}

#[derive(Message)]
pub struct Segment {
    #[prost(oneof = "Content", tags = "1, 2, 3")]
    pub content: Option<Content>,
}

#[derive(Oneof)]
pub enum Content {
    #[prost(string, tag = 1)]
    Text(String),
    #[prost(bytes = "bytes", tag = 2)]
    Data(Bytes),
    #[prost(message, tag = 3)]
    Ids(TokenIds),
}

#[derive(Message)]
pub struct TokenIds {
    #[prost(uint32, repeated, tag = 1)]
    pub ids: Vec<u32>,
}

#[derive(Message)]
pub struct EncodeOptions {
    #[prost(string, repeated, tag = 1)]
    pub allowed_special: Vec<String>,
    #[prost(bool, tag = 2)]
    pub allow_all_special: bool,
    #[prost(bool, tag = 3)]
    pub add_bos: bool,
    #[prost(bool, tag = 4)]
    pub add_eot: bool,
    #[prost(bool, tag = 5)]
    pub count_only: bool,
    #[prost(int32, tag = 6)]
    pub offsets: i32,
    #[prost(bool, tag = 7)]
    pub pieces: bool,
    #[prost(message, optional, tag = 8)]
    pub truncation: Option<Truncation>,
    #[prost(message, optional, tag = 9)]
    pub windows: Option<Windowing>,
    #[prost(bool, tag = 10)]
    pub stable_prefix: bool,
    #[prost(bool, tag = 11)]
    pub completions: bool,
    #[prost(bool, tag = 12)]
    pub add_special_tokens: bool,
}

impl EncodeOptions {
    /// Whether the reply is to hold more than ids or their number.
    pub fn wants_details(&self) -> bool {
        self.offsets != 0 || self.pieces || self.reports_prefix() || self.cuts()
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

#[derive(Clone, Copy, Message)]
pub struct Truncation {
    #[prost(uint32, tag = 1)]
    pub max_tokens: u32,
    #[prost(int32, tag = 2)]
    pub side: i32,
}

#[derive(Clone, Copy, Message)]
pub struct Windowing {
    #[prost(uint32, tag = 1)]
    pub max_tokens: u32,
    #[prost(uint32, tag = 2)]
    pub overlap: u32,
}

#[derive(Message)]
pub struct EncodeBatchRequest {
    #[prost(bytes = "bytes", repeated, tag = 1)]
    pub texts: Vec<Bytes>,
    #[prost(string, tag = 2)]
    pub vocabulary: String,
    #[prost(bytes = "bytes", repeated, tag = 3)]
    pub data: Vec<Bytes>,
    #[prost(message, optional, tag = 5)]
    pub options: Option<EncodeOptions>,
}

impl Request for EncodeBatchRequest {
    const NAME: &str = "EncodeBatchRequest";

    fn check_counts(bytes: &[u8], settings: &Settings) -> Result<()> {
        check_batch(wire::fields(bytes, &[1, 3]).count(), "texts", settings)?;
        check_options(bytes)
    }
}

#[derive(Message)]
pub struct EncodeChatRequest {
    #[prost(string, tag = 1)]
    pub messages_json: String,
    #[prost(string, tag = 2)]
    pub vocabulary: String,
    #[prost(string, tag = 3)]
    pub tools_json: String,
    #[prost(string, tag = 4)]
    pub keywords_json: String,
    #[prost(bool, optional, tag = 5)]
    pub add_generation_prompt: Option<bool>,
    #[prost(bool, tag = 6)]
    pub continue_final_message: bool,
    #[prost(bool, tag = 7)]
    pub sanitize_control_tokens: bool,
    #[prost(bool, tag = 8)]
    pub return_text: bool,
}

impl Request for EncodeChatRequest {
    const NAME: &str = "EncodeChatRequest";
}

#[derive(Message)]
pub struct DecodeRequest {
    #[prost(uint32, repeated, tag = 1)]
    pub ids: Vec<u32>,
    #[prost(string, tag = 2)]
    pub vocabulary: String,
    #[prost(bool, tag = 3)]
    pub skip_special: bool,
    #[prost(bool, tag = 4)]
    pub skip_unknown: bool,
    #[prost(bool, tag = 5)]
    pub as_bytes: bool,
}

impl Request for DecodeRequest {
    const NAME: &str = "DecodeRequest";
}

#[derive(Message)]
pub struct DecodeStreamRequest {
    #[prost(uint32, repeated, tag = 1)]
    pub ids: Vec<u32>,
    #[prost(string, tag = 2)]
    pub vocabulary: String,
    #[prost(bool, tag = 3)]
    pub skip_special: bool,
    #[prost(bool, tag = 4)]
    pub skip_unknown: bool,
    #[prost(uint32, repeated, tag = 5)]
    pub prompt_ids: Vec<u32>,
    #[prost(string, repeated, tag = 6)]
    pub stop: Vec<String>,
}

impl Request for DecodeStreamRequest {
    const NAME: &str = "DecodeStreamRequest";

    fn check_counts(bytes: &[u8], _: &Settings) -> Result<()> {
        let is_short = |stop| String::from_utf8_lossy(stop).chars().count() <= MAX_STOP_LENGTH;
        let mut stops = wire::fields(bytes, &[6]);
        if stops.by_ref().take(MAX_STOP_STRINGS).all(is_short) && stops.next().is_none() {
            return Ok(());
        }
        Err(Status::invalid(format!(
            "a stream takes up to {MAX_STOP_STRINGS} stop strings, each of up to \
             {MAX_STOP_LENGTH} characters"
        )))
    }
}

pub fn check_batch(count: usize, what: &str, settings: &Settings) -> Result<()> {
    if count <= settings.max_batch_size {
        return Ok(());
    }
    let (count, limit) = (Count(count), Count(settings.max_batch_size));
    let message = format!("the request has {count} {what}, and the limit is {limit}");
    Err(Status::too_large(message, Reason::MaxBatchSize))
}

fn check_options(request: &[u8]) -> Result<()> {
    let names = wire::fields(request, &[5]).flat_map(|options| wire::fields(options, &[1]));
    if names.count() <= MAX_VOCAB_SIZE {
        return Ok(());
    }
    Err(Status::invalid("allowed_special has more names than any vocabulary has tokens"))
}
