//! Encode, EncodeStream and EncodeBatch.

use bytes::Bytes;
use lengthmax_core::Segment;

use super::details::{Details, put_ids_or_count};
use super::{Handler, Outcome, Work};
use crate::proto::lengthmax::{
    self as pb, EncodeBatchRequest, EncodeOptions, EncodeRequest, SegmentContent,
    encode_batch_response, encode_response,
};
use crate::proto::wire::{ID_BYTES, Put};
use crate::status::{Result, Status};
use crate::vocabularies::Served;

/// Answers Encode, and each request of an EncodeStream.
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
        reply.put_bytes(encode_response::VOCABULARY_ID, served.id().as_bytes());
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
    served.check_text(text.len())?;
    work.afford(served.costs.texts(1, text.len(), options))?;
    let characters = characters(text, must_be_utf8)?;
    let tokens = put_encoding(reply, &[Segment::Text(text)], options, served, work)?;
    work.count_encoded(text.len(), tokens, characters);
    Ok(())
}

fn encode_segments(
    segments: &[pb::Segment],
    options: &EncodeOptions,
    served: &Served,
    work: &mut Work,
    reply: &mut Vec<u8>,
) -> Outcome {
    let segments: Vec<_> = segments.iter().map(borrowed).collect();
    let size = segments.iter().filter_map(Segment::text).map(<[u8]>::len).sum();
    served.check_text(size)?;
    let ready = || segments.iter().filter_map(Segment::ids);
    let ready_ids = ready().map(<[u32]>::len).sum();
    work.afford(served.costs.segments(segments.len(), size, ready_ids, options))?;
    if options.reports_prefix() {
        Err(Status::invalid("a stable prefix needs text or data: send the last segment alone"))?;
    }
    let spelled = ready().map(|ids| served.tokenizer.token_bytes().decoded_len(ids));
    let spelled = spelled.sum::<lengthmax_core::Result<usize>>()?;
    if options.wants_details() {
        work.check_reply(spelled)?;
    }
    let tokens = put_encoding(reply, &segments, options, served, work)?;
    let characters = segments.iter().map(|segment| characters(segment.text()?, false).ok()?).sum();
    work.count_encoded(size, tokens, characters);
    Ok(())
}

/// Appends the fields of an `EncodeResponse` for `input`, and returns how many ids it has.
fn put_encoding(
    reply: &mut Vec<u8>,
    input: &[Segment],
    options: &EncodeOptions,
    served: &Served,
    work: &Work,
) -> Result<usize> {
    let (tokenizer, specials) = (&served.tokenizer, served.specials_for(options)?);
    if let Some(mut details) = Details::wanted(options, &specials, tokenizer)? {
        return details.describe(reply, input, work);
    }
    let ids = match input {
        [Segment::Text(text)] if specials.allowed.is_empty() && specials.added() == 0 => {
            tokenizer.encode(text)?
        }
        _ => tokenizer.encode_batch([input], &specials, 1)?.ids,
    };
    put_ids_or_count(reply, &ids, options);
    Ok(ids.len())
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
        served.check_text(inputs.iter().map(Bytes::len).max().unwrap_or(0))?;
        work.afford(served.costs.texts(inputs.len(), size, &options))?;
        let characters = inputs.iter().map(|text| characters(text, must_be_utf8));
        let characters = characters.sum::<Result<Option<usize>>>()?;

        let (tokenizer, specials) = (&served.tokenizer, served.specials_for(&options)?);
        let segments: Vec<_> = inputs.iter().map(|text| Segment::Text(text)).collect();
        let mut tokens = 0;
        if let Some(mut details) = Details::wanted(&options, &specials, tokenizer)? {
            for input in segments.chunks(1) {
                let describe = |out: &mut _| details.describe(out, input, work);
                tokens += reply.put_message(encode_batch_response::RESULTS, describe)?;
            }
        } else {
            let batch = tokenizer.encode_batch(segments.chunks(1), &specials, 1)?;
            tokens = batch.ids.len();
            reply.reserve(
                if options.count_only { 0 } else { ID_BYTES * tokens } + 8 * inputs.len() + 128,
            );
            for ids in batch.rows() {
                reply.put_sized_message(encode_batch_response::RESULTS, 2 * ids.len(), |out| {
                    put_ids_or_count(out, ids, &options)
                });
            }
        }
        reply.put_bytes(encode_batch_response::VOCABULARY_ID, served.id().as_bytes());
        work.count_encoded(size, tokens, characters);
        Ok(())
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

fn borrowed(segment: &pb::Segment) -> Segment<'_> {
    match &segment.content {
        None => Segment::Text(&[]),
        Some(SegmentContent::Text(text)) => Segment::Text(text.as_bytes()),
        Some(SegmentContent::Data(data)) => Segment::Text(data),
        Some(SegmentContent::Ids(ready)) => Segment::Ids(&ready.ids),
    }
}
