//! The `tei.v1.Tokenize` service of text-embeddings-inference, as in `proto/tei/v1/tei.proto`.

use bytes::Bytes;
use prost::Message;

use super::requests::Request;
use super::wire::Put;
use super::{Handler, Outcome, Served, Work};
use crate::status::Status;

#[derive(Message)]
pub struct EncodeRequest {
    #[prost(string, tag = 1)]
    pub inputs: String,
    #[prost(bool, tag = 2)]
    pub add_special_tokens: bool,
    #[prost(string, optional, tag = 3)]
    pub prompt_name: Option<String>,
}

impl Request for EncodeRequest {
    const NAME: &str = "EncodeRequest";
}

#[derive(Message)]
pub struct DecodeRequest {
    #[prost(uint32, repeated, tag = 1)]
    pub ids: Vec<u32>,
    #[prost(bool, tag = 2)]
    pub skip_special_tokens: bool,
}

impl Request for DecodeRequest {
    const NAME: &str = "DecodeRequest";
}

/// The fields of `EncodeResponse`.
mod encode_response {
    pub const TOKENS: u32 = 1;
}

/// The fields of `SimpleToken`.
mod token {
    pub const ID: u32 = 1;
    pub const TEXT: u32 = 2;
    pub const SPECIAL: u32 = 3;
    pub const START: u32 = 4;
    pub const STOP: u32 = 5;
}

/// The fields of `DecodeResponse`.
mod decode_response {
    pub const TEXT: u32 = 1;
}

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
        work.afford(served.costs.tokens_spelled_out(inputs.len()))?;
        let ids = served.tokenizer.encoder.encode(inputs.as_bytes());
        work.check_reply(inputs.len() + TOKEN_BYTES * ids.len())?;
        let before = served.bos.filter(|_| add_special_tokens);
        let after = add_special_tokens.then_some(served.eot);

        before.iter().for_each(|&id| put_token(reply, &served, id, None));
        let mut start = 0;
        for &id in &ids {
            put_token(reply, &served, id, Some(start));
            start += served.token(id).len();
        }
        after.iter().for_each(|&id| put_token(reply, &served, id, None));
        let tokens = ids.len() + before.iter().chain(&after).count();
        work.count_encoded(inputs.len(), tokens, Some(inputs.chars().count()));
        Ok(())
    }
}

/// An added token has no `start`.
fn put_token(reply: &mut Vec<u8>, served: &Served, id: u32, start: Option<usize>) {
    let bytes = served.token(id);
    reply.put_message(encode_response::TOKENS, |message| {
        message.put_nonzero(token::ID, id as usize);
        message.put_bytes(token::TEXT, String::from_utf8_lossy(bytes).as_bytes());
        match start {
            None => message.put_number(token::SPECIAL, 1),
            Some(start) => {
                message.put_number(token::START, start);
                message.put_number(token::STOP, start + bytes.len());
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
        let bytes = work.spell(served.vocabulary(), ids, skip_special_tokens)?;
        reply.put_nonempty(decode_response::TEXT, work.as_text(&bytes)?.as_bytes());
        work.count_decoded(bytes.len(), count);
        Ok(())
    }
}
