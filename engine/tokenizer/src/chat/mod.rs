//! Chats: messages become text by a template, and that text becomes ids.

mod marks;
mod sanitize;
mod turns;

use std::collections::BTreeMap;
use std::ops::Range;

use lengthmax_core::{Error, Result, Segment};
use lengthmax_template::{self as template, Chat, Limits, Template, Value};
use minijinja::value::ValueKind;

use crate::huggingface::{Reading, Tokens};
use crate::tokenizer::Model;
use crate::{Allowed, Framing, SpecialOptions, Tokenizer};
use sanitize::Sanitizer;
pub use turns::{TurnCache, Turns};

/// A vocabulary's templates, and all else that a chat needs, worked out once.
#[derive(Default)]
pub struct Templates {
    /// As in transformers, one that does not compile fails the chats, and nothing else.
    by_name: BTreeMap<String, Result<Template, String>>,
    variables: Vec<(String, Value)>,
    every_special: Framing,
    sanitizer: Sanitizer,
}

/// A chat as text.
pub struct Rendered {
    pub text: String,
    /// If it is sanitized: where it spells added tokens that came from the caller.
    plain: Option<Vec<Range<usize>>>,
}

/// A chat from a request's fields, of which `tools` and `keywords` may be none. Unless it is told
/// otherwise, it asks for the assistant's turn whenever it does not continue a message.
pub fn new_chat(
    messages: Value,
    tools: Value,
    keywords: Value,
    add_generation_prompt: Option<bool>,
    continue_final_message: bool,
) -> Result<Chat, template::Error> {
    if !matches!(keywords.kind(), ValueKind::Map | ValueKind::None) {
        return Err(template::Error::Invalid("a template's keywords must be an object".into()));
    }
    let names = keywords.try_iter().into_iter().flatten();
    let keyword = |name: Value| Some((name.as_str()?.to_owned(), keywords.get_item(&name).ok()?));
    Ok(Chat {
        messages,
        tools,
        keywords: names.filter_map(keyword).collect(),
        add_generation_prompt: add_generation_prompt.unwrap_or(!continue_final_message),
        continue_final_message,
    })
}

impl Templates {
    pub fn new(tokenizer: &Tokenizer) -> Result<Self> {
        let sources = tokenizer.config().into_iter().flat_map(|config| &config.chat_templates);
        let compiled = |source: &str| Template::new(source).map_err(|error| error.to_string());
        let variables = tokenizer.named_tokens().into_iter();
        let every_special = SpecialOptions { allowed: Allowed::All, ..Default::default() };
        Ok(Self {
            by_name: sources.map(|(name, source)| (name.clone(), compiled(source))).collect(),
            variables: variables.map(|(name, token)| (name.into(), token.into())).collect(),
            every_special: tokenizer.framing(&every_special)?,
            sanitizer: Sanitizer::new(tokenizer.added_tokens())?,
        })
    }

    pub fn faults(&self) -> impl Iterator<Item = String> {
        self.by_name.iter().filter_map(|(name, template)| {
            Some(format!("its chat template {name:?} cannot be used: {}", template.as_ref().err()?))
        })
    }
}

impl Tokenizer {
    /// Another vocabulary with the same tokens, and with `source` as its only chat template.
    /// `named_tokens` are added to those that it has.
    pub fn with_chat_template(
        &self,
        source: String,
        named_tokens: BTreeMap<String, String>,
    ) -> Result<Self> {
        Template::new(&source).map_err(|error| Error::InvalidVocabulary(error.to_string()))?;
        let mut config = self.config().cloned().unwrap_or_default();
        config.chat_templates = [("default".into(), source)].into();
        config.named_tokens.extend(named_tokens);
        self.with_config(config)
    }

    /// The template for `chat`: the one that its keyword `chat_template` names, or else the one
    /// for tools if it has any, or else the default.
    pub fn template_for(&self, chat: &Chat) -> Result<&Template, template::Error> {
        let by_name = &self.templates.by_name;
        let chosen = chat.keywords.iter().rfind(|(keyword, _)| keyword == "chat_template");
        let name = match chosen.filter(|(_, name)| !name.is_none()) {
            Some((_, name)) => name.as_str().unwrap_or_default(),
            None if !chat.tools.is_none() && by_name.contains_key("tool_use") => "tool_use",
            None => "default",
        };
        let fault = match by_name.get(name) {
            Some(Ok(template)) => return Ok(template),
            Some(Err(fault)) => format!("the chat template cannot be used: {fault}"),
            None if by_name.is_empty() => "this vocabulary has no chat template for `messages`: \
                use a model folder that has one, or attach one"
                .into(),
            None => format!("the keyword chat_template must name one of {:?}", by_name.keys()),
        };
        Err(template::Error::Invalid(fault))
    }

    /// With `sanitize`, an added token that the caller has spelled will be encoded as plain text.
    pub fn render_chat(
        &self,
        chat: &Chat,
        sanitize: bool,
        limits: Limits,
    ) -> Result<Rendered, template::Error> {
        let Templates { variables, sanitizer, .. } = &self.templates;
        let template = self.template_for(chat)?;
        let render = |chat: &Chat| template.render(chat, variables, limits);
        let text = render(chat)?;
        let plain =
            sanitize.then(|| sanitizer.find_plain(chat, &text, template, render)).transpose()?;
        Ok(Rendered { text, plain })
    }

    /// Adds no token: the template has written those that the model expects.
    pub fn encode_chat(&self, chat: &Rendered, cache: Option<&TurnCache>) -> Result<Vec<u32>> {
        let Templates { every_special, sanitizer, .. } = &self.templates;
        let (text, plain) = (&*chat.text, chat.plain.as_deref());
        if let Model::HuggingFace(pipeline) = &self.model {
            let turns = cache.map(|cache| cache.of(self.id(), plain.is_some()));
            let reading = Reading { plain, turns, ..Reading::new(&every_special.allowed) };
            let mut tokens = Tokens { ids: Vec::with_capacity(text.len() / 3), spans: None };
            pipeline.encode(text, &reading, &mut tokens)?;
            return Ok(tokens.ids);
        }
        // No cache here: a Length-MAX encoder is about as fast as looking a turn up.
        let batch = match plain {
            None | Some([]) => {
                self.encode_framed([[Segment::Text(text.as_bytes())]], every_special, 1)
            }
            Some(plain) => {
                self.encode_framed([sanitizer.segments(text, plain)], &Framing::default(), 1)
            }
        };
        Ok(batch?.ids)
    }
}
