//! The `tei.v1.Tokenize` service of text-embeddings-inference, as in `proto/tei/v1/tei.proto`.

use std::ops::Range;

use bytes::Bytes;
use lengthmax_core::Segment;
use lengthmax_tokenizer::{Detokenizer, Tokenized};

use super::{Handler, Outcome, Work};
use crate::proto::tei::{
    DecodeRequest, EncodeRequest, decode_response, encode_response, simple_token,
};
use crate::proto::wire::Put;
use crate::status::Status;

/// A `SimpleToken`'s tags, lengths, id and offsets, at their longest.
const TOKEN_BYTES: usize = 24;

#[derive(Default)]
pub struct Tokenize;

impl Handler for Tokenize {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        let EncodeRequest { inputs, add_special_tokens, prompt_name } = work.parse(request)?;
        if prompt_name.is_some() {
            Err(Status::invalid("prompt_name is not supported: put the prompt's text in inputs"))?;
        }
        let served = work.vocabulary("")?;
        let (tokenizer, mut options) =
            (&served.tokenizer, served.adapter_options(&work.gate.settings));
        if add_special_tokens {
            let ends = tokenizer.specials().for_embedding();
            (options.add_bos, options.add_eot) = (ends.add_bos, ends.add_eot);
            options.add_special_tokens = ends.add_special_tokens;
        }
        served.check_text(inputs.len())?;
        work.afford(served.costs.tokens_spelled_out(inputs.len(), &options))?;
        let specials = served.specials_for(&options)?;
        let Tokenized { text, ids, extents } =
            tokenizer.tokenize(&[Segment::Text(inputs.as_bytes())], &specials, 1)?;
        work.check_reply(inputs.len() + TOKEN_BYTES * ids.len())?;

        let put_added = |reply: &mut Vec<u8>, ids: &[u32]| {
            ids.iter()
                .for_each(|&id| put_token(reply, id, tokenizer.token_name(id).as_bytes(), None))
        };
        put_added(reply, &specials.before);
        for (&id, span) in ids.iter().zip(extents.into_spans()) {
            put_token(reply, id, text.get(span.clone()).unwrap_or_default(), Some(span));
        }
        put_added(reply, &specials.after);
        work.count_encoded(
            inputs.len(),
            ids.len() + specials.added(),
            Some(inputs.chars().count()),
        );
        Ok(())
    }
}

/// A token that was added around the text has no `span`.
fn put_token(reply: &mut Vec<u8>, id: u32, text: &[u8], span: Option<Range<usize>>) {
    reply.put_message(encode_response::TOKENS, |message| {
        message.put_nonzero(simple_token::ID, id as usize);
        message.put_bytes(simple_token::TEXT, String::from_utf8_lossy(text).as_bytes());
        match span {
            None => message.put_number(simple_token::SPECIAL, 1),
            Some(span) => {
                message.put_number(simple_token::START, span.start);
                message.put_number(simple_token::STOP, span.end);
            }
        }
    });
}

#[derive(Default)]
pub struct Decode;

impl Handler for Decode {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        let DecodeRequest { ids, skip_special_tokens } = work.parse(request)?;
        let (served, count) = (work.vocabulary("")?, ids.len());
        work.afford(served.costs.ids(count))?;
        let bytes = work.decode(&mut Detokenizer::new(skip_special_tokens), &served, ids)?;
        reply.put_nonempty(decode_response::TEXT, work.as_text(&bytes)?.as_bytes());
        work.count_decoded(bytes.len(), count);
        Ok(())
    }
}
