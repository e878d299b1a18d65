//! A caller's chat, checked and prepared as transformers prepares it.

use minijinja::Value;
use minijinja::value::ValueKind;

use crate::error::{Error, invalid};
use crate::json::MAX_INPUT_DEPTH;
use crate::value::{Dict, Kind, List, Py};

/// The names under which a message may hold its reasoning, the preferred one first.
const REASONING_FIELDS: [&str; 3] = ["reasoning_content", "thinking", "reasoning"];

/// The variables that a [`Chat`] has fields for.
const RESERVED: [&str; 3] = ["messages", "tools", "add_generation_prompt"];

/// Content that becomes tokens only with a model's processor.
#[rustfmt::skip]
const MEDIA_PARTS: [&str; 15] = [
    "image", "image_url", "image_embeds", "image_pil", "input_image",
    "audio", "audio_url", "audio_embeds", "input_audio",
    "video", "video_url", "video_embeds", "input_video",
    "file", "input_file",
];

/// The arguments of `apply_chat_template`.
#[derive(Clone, Debug)]
pub struct Chat {
    /// A list of objects.
    pub messages: Value,
    /// A list of objects, or none.
    pub tools: Value,
    /// Other variables for the template, such as `documents`. Of two with one name, the later wins.
    pub keywords: Vec<(String, Value)>,
    /// Ends the text with the start of an assistant's turn.
    pub add_generation_prompt: bool,
    /// Ends the text where the content of the last message ends.
    pub continue_final_message: bool,
}

impl Chat {
    /// A chat of only these messages.
    pub fn new(messages: Value) -> Self {
        Self {
            messages,
            tools: ().into(),
            keywords: Vec::new(),
            add_generation_prompt: false,
            continue_final_message: false,
        }
    }

    /// A chat from a request's fields, of which `tools` and `keywords` may be none. By default
    /// it asks for the assistant's turn whenever it does not continue a message.
    pub fn from_parts(
        messages: Value,
        tools: Value,
        keywords: Value,
        add_generation_prompt: Option<bool>,
        continue_final_message: bool,
    ) -> Result<Self, Error> {
        if !matches!(keywords.kind(), ValueKind::Map | ValueKind::None) {
            return invalid("a template's keywords must be an object");
        }
        let names = keywords.try_iter().into_iter().flatten();
        let keyword =
            |name: Value| Some((name.as_str()?.to_owned(), keywords.get_item(&name).ok()?));
        Ok(Self {
            messages,
            tools,
            keywords: names.filter_map(keyword).collect(),
            add_generation_prompt: add_generation_prompt.unwrap_or(!continue_final_message),
            continue_final_message,
        })
    }

    /// The messages that the template sees. There is at least one.
    pub(crate) fn prepared_messages(&self) -> Result<Vec<Value>, Error> {
        let messages = adopt("messages", &self.messages, 0)?;
        let messages = objects("messages", &messages)?;
        if messages.is_empty() {
            return invalid("`messages` is empty; a chat needs at least one message");
        }
        let prepare = |(index, (message, fields)): (usize, (&Value, &Dict))| {
            refuse_media(index, fields)?;
            Ok(normalized(fields).map_or_else(|| message.clone(), Value::from_object))
        };
        messages.into_iter().enumerate().map(prepare).collect()
    }

    /// The variables that the template sees, apart from `messages`.
    pub(crate) fn variables(&self, named_tokens: &[(String, Value)]) -> Result<Dict, Error> {
        if self.add_generation_prompt && self.continue_final_message {
            return invalid(
                "`add_generation_prompt` and `continue_final_message` cannot both be set",
            );
        }
        if let Some((name, _)) = self.keywords.iter().find(|(name, _)| RESERVED.contains(&&**name))
        {
            return invalid(format!("`{name}` cannot be given as a template keyword"));
        }
        let mut variables = Dict::default();
        variables.insert("documents".into(), ().into());
        for (name, value) in named_tokens.iter().chain(&self.keywords) {
            variables.insert(name.into(), adopt("keywords", value, 0)?);
        }
        variables.insert("tools".into(), adopt("tools", &self.tools, 0)?);
        variables.insert("add_generation_prompt".into(), self.add_generation_prompt.into());
        for name in ["tools", "documents"] {
            if let Some(list) = variables.field(name).filter(|list| !list.is_none()) {
                objects(name, list)?;
            }
        }
        Ok(variables)
    }
}

fn objects<'a>(field: &str, list: &'a Value) -> Result<Vec<(&'a Value, &'a Dict)>, Error> {
    let Py::List(list) = Py::of(list) else {
        return invalid(format!("`{field}` must be a list of objects"));
    };
    let object = |(index, item)| match Py::of(item) {
        Py::Dict(fields) => Ok((item, fields)),
        _ => invalid(format!("`{field}[{index}]` must be an object")),
    };
    list.items.iter().enumerate().map(object).collect()
}

fn refuse_media(index: usize, message: &Dict) -> Result<(), Error> {
    let parts = match message.field("content").map(|content| (content, Py::of(content))) {
        Some((_, Py::List(parts))) => &parts.items[..],
        Some((part, Py::Dict(_))) => std::slice::from_ref(part),
        _ => &[],
    };
    for part in parts.iter().filter_map(Value::downcast_object_ref::<Dict>) {
        let is_part = |name: &&str| match part.field("type").and_then(Value::as_str) {
            Some(kind) => kind == *name,
            None => part.field(name).is_some_and(|media| !media.is_none()),
        };
        if let Some(name) = MEDIA_PARTS.into_iter().find(is_part) {
            return invalid(format!(
                "`messages[{index}].content` has a part of type `{name}`; only text is supported"
            ));
        }
    }
    Ok(())
}

/// The message without its null fields, and with its reasoning under the names that templates
/// read; or `None` if it is that already.
fn normalized(message: &Dict) -> Option<Dict> {
    let present = |name: &&str| message.field(name).filter(|value| !value.is_none());
    let reasoning = REASONING_FIELDS.iter().find_map(present);
    let fields = message.entries().iter().filter(|(_, value)| !value.is_none());
    if reasoning.is_none() && fields.clone().count() == message.entries().len() {
        return None;
    }
    let mut normalized = Dict::default();
    normalized.extend(reasoning.map(|reasoning| ("thinking", reasoning.clone())));
    normalized.extend(fields.cloned());
    normalized.extend(reasoning.map(|reasoning| ("reasoning_content", reasoning.clone())));
    Some(normalized)
}

/// Copies minijinja's own lists and maps into our Python-like `List` and `Dict`. What `parse_json`
/// made has those types already, and is shared as it is.
fn adopt(field: &str, value: &Value, depth: usize) -> Result<Value, Error> {
    if value.is_undefined() {
        return Ok(().into());
    } else if !matches!(Py::of(value), Py::Object) {
        return Ok(value.clone());
    } else if depth == MAX_INPUT_DEPTH {
        return invalid(format!("`{field}` is nested more than {MAX_INPUT_DEPTH} deep"));
    }
    match (value.kind(), value.try_iter()) {
        (ValueKind::Seq | ValueKind::Iterable, Ok(items)) => {
            let items = items.map(|item| adopt(field, &item, depth + 1));
            Ok(Value::from_object(List::new(Kind::List, items.collect::<Result<_, _>>()?)))
        }
        (ValueKind::Map, Ok(keys)) => {
            let mut dict = Dict::default();
            for key in keys {
                let item = value.get_item(&key).unwrap_or_default();
                dict.insert(key, adopt(field, &item, depth + 1)?);
            }
            Ok(Value::from_object(dict))
        }
        _ => invalid(format!("`{field}` holds a value that JSON has no type for")),
    }
}
