//! The ids of a request's prompt, be it a text or a chat.

use lengthmax_core::{Error, Segment};
use lengthmax_template::{Chat, Value};

use super::messages;
use crate::api::chat::encode_chat;
use crate::api::json::JsonBody;
use crate::api::{Outcome, Work};
use crate::proto::lengthmax::EncodeOptions;
use crate::status::{Result, Status};
use crate::vocabularies::Served;

/// An encoded prompt, with the size of its text for the metrics.
pub struct Prompt {
    pub ids: Vec<u32>,
    /// How many of the ids `add_special_tokens` has put at the start, and at the end.
    pub added: (usize, usize),
    bytes: usize,
    characters: usize,
}

impl Prompt {
    pub fn of_text(text: &str, body: &JsonBody, served: &Served, work: &mut Work) -> Outcome<Self> {
        let options = EncodeOptions {
            add_special_tokens: body.flag("add_special_tokens", true)?,
            ..served.adapter_options(&work.gate.settings)
        };
        served.check_text(text.len())?;
        work.afford(served.costs.tokens_spelled_out(text.len(), &options))?;
        let specials = served.specials_for(&options)?;
        let input = [Segment::Text(text.as_bytes())];
        let ids = served.tokenizer.encode_batch([&input[..]], &specials, 1)?.ids;
        Ok(Self::new(text, ids, (specials.before.len(), specials.after.len())))
    }

    /// Renders and encodes the chat in `body`. `size`, the bytes of the whole request, stands in
    /// for the size of the text until that is known.
    pub fn of_chat(
        body: &JsonBody,
        size: usize,
        served: &Served,
        work: &mut Work,
    ) -> Outcome<Self> {
        work.afford(served.costs.chat(size))?;
        let sanitize = body.flag("sanitize_control_tokens", false)?;
        let (text, mut ids) = encode_chat(&chat(body, served)?, size, sanitize, served, work)?;
        let add_special_tokens = body.flag("add_special_tokens", false)?;
        let specials =
            served.specials_for(&EncodeOptions { add_special_tokens, ..Default::default() })?;
        ids.splice(..0, specials.before.iter().copied());
        ids.extend(&specials.after);
        Ok(Self::new(&text, ids, (specials.before.len(), specials.after.len())))
    }

    pub fn of_ids(ids: Vec<u32>) -> Self {
        Self::new("", ids, (0, 0))
    }

    fn new(text: &str, ids: Vec<u32>, added: (usize, usize)) -> Self {
        Self { ids, added, bytes: text.len(), characters: text.chars().count() }
    }

    /// Adds the prompt to the metrics. Call this only once the handler can no longer halt and be
    /// run again, or the prompt would count twice.
    pub fn count(&self, work: &Work) {
        work.count_encoded(self.bytes, self.ids.len(), Some(self.characters));
    }
}

/// Parses the `numbers` of a request as ids, and fails on the first that the vocabulary lacks.
pub fn known_ids<'a>(
    numbers: impl Iterator<Item = Result<&'a str>>,
    served: &Served,
) -> Result<Vec<u32>> {
    let size = served.tokenizer.vocab_size();
    let ids = numbers.enumerate().map(|(index, number)| {
        let number = number?;
        let id = number.parse::<i64>().ok().filter(|id| (0..size as i64).contains(id));
        Ok(id.ok_or_else(|| Error::UnknownId { id: number.into(), index, size })? as u32)
    });
    ids.collect()
}

/// The chat in a request, with its messages, tools and keywords as vLLM would pass them on.
fn chat(body: &JsonBody, served: &Served) -> Result<Chat> {
    if body.raw("chat_template").is_some_and(|json| json != r#""""#) {
        Err(Status::invalid(
            "a request cannot bring its own `chat_template`: attach it to a vocabulary",
        ))?;
    }
    let adds_prompt = body.has("add_generation_prompt");
    let mut chat = Chat::from_parts(
        body.value("messages")?,
        messages::tools(body.value("tools")?)?,
        body.value("chat_template_kwargs")?,
        adds_prompt.then(|| body.flag("add_generation_prompt", true)).transpose()?,
        body.flag("continue_final_message", false)?,
    )?;
    // The request's own fields win over these names in `chat_template_kwargs`, whose `tools` count
    // only if the request has none. A keyword that is null or `auto` is dropped, which leaves the
    // template its default.
    let is_reserved =
        |name: &str| ["tools", "add_generation_prompt", "continue_final_message"].contains(&name);
    if let (true, Some((_, tools))) =
        (chat.tools.is_none(), chat.keywords.iter().find(|(name, _)| name == "tools"))
    {
        chat.tools = tools.clone();
    }
    chat.keywords.retain(|(name, value)| {
        !is_reserved(name) && !value.is_none() && value.as_str() != Some("auto")
    });
    if body.has("documents") {
        chat.keywords.push(("documents".into(), body.value("documents")?));
    }
    if body.has("reasoning_effort") {
        let effort = body.text("reasoning_effort")?;
        // First, so that the caller's own `enable_thinking` wins.
        chat.keywords.insert(0, ("enable_thinking".into(), Value::from(effort != "none")));
        chat.keywords.push(("reasoning_effort".into(), effort.into()));
    }
    chat.messages = messages::conversation(&chat.messages, served.tokenizer.template_for(&chat)?)?;
    Ok(chat)
}
