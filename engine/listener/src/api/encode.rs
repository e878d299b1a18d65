//! Encode, EncodeStream and EncodeBatch.

use bytes::Bytes;
use lengthmax_core::Segment;

use super::details::Details;
use super::requests::{self, Content, EncodeBatchRequest, EncodeOptions, EncodeRequest};
use super::served::Specials;
use super::wire::Put;
use super::{Handler, Outcome, Served, Work};
use crate::status::{Result, Status};

/// The fields of `EncodeResponse`.
pub(super) mod response {
    pub const IDS: u32 = 1;
    pub const VOCABULARY_ID: u32 = 2;
    pub const COUNT: u32 = 3;
    pub const STARTS: u32 = 4;
    pub const ENDS: u32 = 5;
    pub const PIECES: u32 = 6;
    pub const SPAN: u32 = 7;
    pub const CUT: u32 = 8;
    pub const WINDOWS: u32 = 9;
    pub const STABLE_PREFIX: u32 = 10;
}

/// The fields of `EncodeBatchResponse`.
mod batch_response {
    pub const RESULTS: u32 = 1;
    pub const VOCABULARY_ID: u32 = 2;
}

#[derive(Default)]
pub struct Encode;

impl Handler for Encode {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        let EncodeRequest { text, vocabulary, data, segments, options } = work.parse(request)?;
        let (served, options) = (work.vocabulary(&vocabulary)?, options.unwrap_or_default());
        match (text.is_empty(), data.is_empty(), segments.is_empty()) {
            (_, true, true) => encode_text(&text, true, &options, &served, work, reply)?,
            (true, _, true) => encode_text(&data, false, &options, &served, work, reply)?,
            (true, true, _) => encode_segments(&segments, &options, &served, work, reply)?,
            _ => Err(Status::invalid("set at most one of text, data and segments"))?,
        }
        reply.put_bytes(response::VOCABULARY_ID, served.id().as_bytes());
        Ok(())
    }
}

fn encode_text(
    text: &[u8],
    must_be_utf8: bool,
    options: &EncodeOptions,
    served: &Served,
    work: &mut Work,
    reply: &mut Vec<u8>,
) -> Outcome {
    work.afford(served.costs.texts(1, text.len(), options))?;
    let characters = characters(text, must_be_utf8)?;
    let specials = served.specials(options)?;
    let ids = encode(&[Segment::Text(text)], &specials, served)?;
    match Details::wanted(options, &specials, served)? {
        Some(mut details) => details.describe(reply, text, &ids, work)?,
        None => put_ids_or_count(reply, &ids, options),
    }
    work.count_encoded(text.len(), ids.len(), characters);
    Ok(())
}

fn encode_segments(
    segments: &[requests::Segment],
    options: &EncodeOptions,
    served: &Served,
    work: &mut Work,
    reply: &mut Vec<u8>,
) -> Outcome {
    let segments: Vec<_> = segments.iter().map(borrowed).collect();
    let size = segments.iter().filter_map(Segment::text).map(<[u8]>::len).sum();
    let ready = || segments.iter().filter_map(Segment::ids);
    let ready_ids = ready().map(<[u32]>::len).sum();
    work.afford(served.costs.segments(segments.len(), size, ready_ids, options))?;
    if options.reports_prefix() {
        Err(Status::invalid("a stable prefix needs text or data: send the last segment alone"))?;
    }
    let spelled = ready().map(|ids| served.vocabulary().decoded_len(ids));
    let spelled = spelled.sum::<lengthmax_core::Result<usize>>()?;
    let specials = served.specials(options)?;
    let ids = encode(&segments, &specials, served)?;
    match Details::wanted(options, &specials, served)? {
        Some(mut details) => {
            work.check_reply(spelled)?;
            let text = served.vocabulary().decode(details.own(&ids))?;
            details.describe(reply, &text, &ids, work)?;
        }
        None => put_ids_or_count(reply, &ids, options),
    }
    let characters = segments.iter().map(|segment| characters(segment.text()?, false).ok()?).sum();
    work.count_encoded(size, ids.len(), characters);
    Ok(())
}

#[derive(Default)]
pub struct EncodeBatch;

impl Handler for EncodeBatch {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        let EncodeBatchRequest { texts, vocabulary, data, options } = work.parse(request)?;
        if !texts.is_empty() && !data.is_empty() {
            Err(Status::invalid("set at most one of texts and data"))?;
        }
        let (served, options) = (work.vocabulary(&vocabulary)?, options.unwrap_or_default());
        let (must_be_utf8, inputs) = if data.is_empty() { (true, texts) } else { (false, data) };
        let size = inputs.iter().map(Bytes::len).sum();
        work.afford(served.costs.texts(inputs.len(), size, &options))?;
        let characters = inputs.iter().map(|text| characters(text, must_be_utf8));
        let characters = characters.sum::<Result<Option<usize>>>()?;

        let specials = served.specials(&options)?;
        let mut details = Details::wanted(&options, &specials, &served)?;
        let framing = served.framing(&specials)?;
        let segments = inputs.iter().map(|text| [Segment::Text(text)]);
        let batch = served.tokenizer.encoder.encode_framed(segments, &framing, 1);
        reply.reserve(
            if options.count_only { 0 } else { 3 * batch.ids.len() } + 8 * inputs.len() + 128,
        );
        for (text, ids) in inputs.iter().zip(batch.rows()) {
            let field = batch_response::RESULTS;
            match &mut details {
                Some(details) => {
                    reply.put_message(field, |out| details.describe(out, text, ids, work))?
                }
                None => reply.put_sized_message(field, 2 * ids.len(), |out| {
                    put_ids_or_count(out, ids, &options)
                }),
            }
        }
        reply.put_bytes(batch_response::VOCABULARY_ID, served.id().as_bytes());
        work.count_encoded(size, batch.ids.len(), characters);
        Ok(())
    }
}

fn encode(input: &[Segment], specials: &Specials, served: &Served) -> Result<Vec<u32>> {
    let encoder = &served.tokenizer.encoder;
    Ok(match input {
        [Segment::Text(text)] if *specials == Specials::default() => encoder.encode(text),
        _ => encoder.encode_framed([input.iter().copied()], &*served.framing(specials)?, 1).ids,
    })
}

pub(super) fn put_ids_or_count(reply: &mut Vec<u8>, ids: &[u32], options: &EncodeOptions) {
    if options.count_only {
        reply.put_number(response::COUNT, ids.len());
    } else {
        reply.put_packed(response::IDS, ids);
    }
}

/// How many characters `bytes` hold; none if they are not UTF-8 and need not be.
fn characters(bytes: &[u8], must_be_utf8: bool) -> Result<Option<usize>> {
    match simdutf8::compat::from_utf8(bytes) {
        Ok(text) => Ok(Some(text.chars().count())),
        Err(_) if !must_be_utf8 => Ok(None),
        Err(error) => {
            let at = error.valid_up_to();
            Err(Status::invalid(format!("a text is not UTF-8 at byte {at}: send it as data")))
        }
    }
}

fn borrowed(segment: &requests::Segment) -> Segment<'_> {
    match &segment.content {
        None => Segment::Text(&[]),
        Some(Content::Text(text)) => Segment::Text(text.as_bytes()),
        Some(Content::Data(data)) => Segment::Text(data),
        Some(Content::Ids(ready)) => Segment::Ids(&ready.ids),
    }
}
