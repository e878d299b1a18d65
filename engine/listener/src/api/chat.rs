//! EncodeChat, and what vLLM's chat routes share with it.

use bytes::Bytes;
use lengthmax_template::{self as template, Chat, Limits};

use super::json::parse_value;
use super::work::Halt;
use super::{Handler, Outcome, Work};
use crate::proto::lengthmax::{EncodeChatRequest, encode_chat_response};
use crate::proto::wire::{ID_BYTES, Put};
use crate::status::Status;
use crate::vocabularies::{Served, costs};

#[derive(Default)]
pub struct EncodeChat;

impl Handler for EncodeChat {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        let size = request.len();
        let request: EncodeChatRequest = work.parse(request)?;
        let served = work.vocabulary(&request.vocabulary)?;
        work.afford(costs::parsing_json(size) + served.costs.chat(size))?;
        let chat = Chat::from_parts(
            parse_value("messages_json", &request.messages_json)?,
            parse_value("tools_json", &request.tools_json)?,
            parse_value("keywords_json", &request.keywords_json)?,
            request.add_generation_prompt,
            request.continue_final_message,
        )?;
        let (text, ids) = encode_chat(&chat, size, request.sanitize_control_tokens, &served, work)?;
        let shown = if request.return_text { text.as_bytes() } else { &[] };
        work.check_reply(ids.len() * ID_BYTES + shown.len())?;
        reply.put_packed(encode_chat_response::IDS, &ids);
        reply.put_bytes(encode_chat_response::VOCABULARY_ID, served.id().as_bytes());
        reply.put_nonempty(encode_chat_response::TEXT, shown);
        work.count_encoded(text.len(), ids.len(), Some(text.chars().count()));
        Ok(())
    }
}

/// Renders and encodes `chat`, and returns its text and ids. The handler has already charged `work`
/// for encoding `afforded` bytes, so only text beyond that is charged here.
pub(super) fn encode_chat(
    chat: &Chat,
    afforded: usize,
    sanitize: bool,
    served: &Served,
    work: &mut Work,
) -> Outcome<(String, Vec<u32>)> {
    let sanitize = sanitize || work.gate.settings.sanitize_control_tokens;
    // What a template will cost cannot be known beforehand. So it gets what is left of the
    // allowance, as a limit on its steps, and the request moves to another thread if those run out.
    // Sanitizing may render the chat three more times, so each render then gets a quarter.
    let (most, renders) = (Limits::default(), if sanitize { 4 } else { 1 });
    let steps = most.steps.min(costs::template_steps(work.allowance / renders));
    let rendered = match served.tokenizer.render_chat(chat, sanitize, Limits { steps, ..most }) {
        Err(template::Error::OutOfSteps) if steps < most.steps => Err(Halt::Costly)?,
        rendered => rendered?,
    };
    // The steps are not taken from the allowance, since a render does not report them. So a chat
    // whose text is much longer than its request can cost up to twice `MOST_INLINE` on the
    // listener's thread. That cannot add up over a stream, because every chat is a call of its own.
    served.check_text(rendered.text.len())?;
    work.afford(served.costs.chat(rendered.text.len().saturating_sub(afforded)))?;
    let ids = served.tokenizer.encode_chat(&rendered, Some(&work.gate.turn_cache))?;
    Ok((rendered.text, ids))
}

impl From<template::Error> for Status {
    fn from(error: template::Error) -> Self {
        Self::invalid(error)
    }
}
