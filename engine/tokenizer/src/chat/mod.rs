//! Chats: messages become text by a template, and that text becomes ids.

mod controls;
mod habits;
mod marks;
mod sanitize;
mod turns;

use std::collections::BTreeMap;
use std::ops::Range;

use lengthmax_core::{Encoder, Error, Result, Segment};
use lengthmax_template::{self as template, Chat, Limits, Template, Value};

use crate::huggingface::{Reading, Tokens};
use crate::tokenizer::Model;
use crate::{Allowed, Framing, SpecialOptions, Tokenizer};
use controls::Controls;
use habits::Habits;
pub use turns::{TurnCache, Turns};

/// A vocabulary's templates, and all else that a chat needs, worked out once.
#[derive(Default)]
pub struct Templates {
    /// Each template, or why it does not compile. As in transformers, such a template fails only
    /// the chats that use it, and the vocabulary still loads.
    by_name: BTreeMap<String, Result<(Template, Habits), String>>,
    /// `bos_token` and the other named tokens, which every template sees.
    variables: Vec<(String, Value)>,
    /// How a rendered chat is encoded: every special token is allowed, and none is added.
    every_special: Framing,
    controls: Controls,
}

/// A chat as text.
pub struct Rendered {
    pub text: String,
    /// The ranges of `text` where the caller has spelled an added token, which must be encoded as
    /// plain text. None unless the chat is sanitized.
    plain: Option<Vec<Range<usize>>>,
}

impl Templates {
    pub fn new(tokenizer: &Tokenizer) -> Result<Self> {
        let sources = tokenizer.config().into_iter().flat_map(|config| &config.chat_templates);
        let compiled = |source: &str| {
            Ok((Template::new(source).map_err(|error| error.to_string())?, Habits::of(source)))
        };
        let variables = tokenizer.named_tokens().into_iter();
        let every_special = SpecialOptions { allowed: Allowed::All, ..Default::default() };
        Ok(Self {
            by_name: sources.map(|(name, source)| (name.clone(), compiled(source))).collect(),
            variables: variables.map(|(name, token)| (name.into(), token.into())).collect(),
            every_special: tokenizer.framing(&every_special)?,
            controls: Controls::new(tokenizer.added_tokens().into_iter().map(|(_, token)| token))?,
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
        self.choose_template(chat).map(|(template, _)| template)
    }

    fn choose_template(&self, chat: &Chat) -> Result<&(Template, Habits), template::Error> {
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

    /// Renders `chat` with its template. With `sanitize`, it also finds the added tokens that the
    /// caller has spelled, which [`Self::encode_chat`] then encodes as plain text.
    pub fn render_chat(
        &self,
        chat: &Chat,
        sanitize: bool,
        limits: Limits,
    ) -> Result<Rendered, template::Error> {
        let Templates { variables, controls, .. } = &self.templates;
        let (template, habits) = self.choose_template(chat)?;
        let render = |chat: &Chat| template.render(chat, variables, limits);
        let text = render(chat)?;
        let plain = sanitize
            .then(|| sanitize::find_plain(chat, &text, controls, habits, render))
            .transpose()?;
        Ok(Rendered { text, plain })
    }

    /// The ids of a rendered chat. No token is added around it, since the template has written
    /// those that the model expects.
    pub fn encode_chat(&self, chat: &Rendered, cache: Option<&TurnCache>) -> Result<Vec<u32>> {
        let (text, plain, framing) =
            (&*chat.text, chat.plain.as_deref(), &self.templates.every_special);
        let turns = cache.map(|cache| cache.of(self.id(), plain.is_some()));
        let reading = Reading { plain, turns, ..Reading::new(&framing.allowed) };
        match &self.model {
            Model::LengthMax(ours) => Ok(encode_turns(&ours.encoder, text, framing, &reading)),
            Model::HuggingFace(theirs) => {
                let mut tokens = Tokens::after(Vec::with_capacity(text.len() / 3));
                theirs.encode(text, &reading, &mut tokens)?;
                Ok(tokens.ids)
            }
        }
    }
}

/// Encodes a chat with a Length-MAX vocabulary. The turns that are not in the cache go to the
/// encoder in one batch, which is much faster than one by one.
fn encode_turns(encoder: &Encoder, text: &str, framing: &Framing, reading: &Reading) -> Vec<u32> {
    let mut segments = Vec::new();
    framing.compiled.split_unless(text.as_bytes(), |at| reading.touches_plain(&at), &mut segments);
    let turns = segments.iter().map(|segment| {
        let turn = reading.turns?.turn(segment.text()?, false)?;
        Some((turn.recall(), turn))
    });
    let turns: Vec<_> = turns.collect();
    let rows = segments.iter().zip(&turns).map(|(&segment, turn)| match turn {
        Some((Some(known), _)) => [Segment::Ids(&known.ids)],
        _ => [segment],
    });
    let batch = encoder.encode_framed(rows, &Default::default(), 1);
    for (ids, turn) in batch.rows().zip(&turns) {
        if let Some((None, new)) = turn {
            new.remember(ids);
        }
    }
    batch.ids
}
