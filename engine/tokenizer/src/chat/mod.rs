//! Chats: messages become text by a template.

mod controls;
mod marks;
mod sanitize;

use std::collections::BTreeMap;
use std::ops::Range;

use lengthmax_core::Result;
use lengthmax_template::{self as template, Chat, Limits, Template, Value};

use crate::specials::SpecialTokens;
use controls::Controls;
use marks::TemplateAnalysis;

/// A vocabulary's templates, and all else that a chat needs, worked out once.
#[derive(Default)]
pub struct Templates {
    /// Each template, or why it does not compile. As in transformers, such a template fails only
    /// the chats that use it, and the vocabulary still loads.
    by_name: BTreeMap<String, Result<(Template, TemplateAnalysis), String>>,
    /// `bos_token` and the other named tokens, which every template sees.
    variables: Vec<(String, Value)>,
    controls: Controls,
}

/// A chat as text.
pub struct Rendered {
    /// What the template wrote.
    pub text: String,
    /// The ranges of `text` where the caller has spelled an added token, which must be encoded as
    /// plain text. None unless the chat is sanitized.
    pub(crate) plain: Option<Vec<Range<usize>>>,
}

impl Templates {
    pub fn new(sources: &BTreeMap<String, String>, specials: &SpecialTokens) -> Result<Self> {
        let compiled = |source: &str| {
            let template = Template::new(source).map_err(|error| error.to_string())?;
            Ok((template, TemplateAnalysis::of(source)))
        };
        let variables =
            specials.named.iter().map(|(role, token)| (role.clone(), token.as_str().into()));
        let by_name = sources.iter().map(|(name, source)| (name.clone(), compiled(source)));
        Ok(Self {
            by_name: by_name.collect(),
            variables: variables.collect(),
            controls: Controls::new(specials.defaults.added.iter().map(|token| &*token.content))?,
        })
    }

    /// Why each template that does not compile cannot be used.
    pub fn faults(&self) -> impl Iterator<Item = String> {
        self.by_name.iter().filter_map(|(name, template)| {
            Some(format!("its chat template {name:?} cannot be used: {}", template.as_ref().err()?))
        })
    }

    pub fn choose(&self, chat: &Chat) -> Result<&(Template, TemplateAnalysis), template::Error> {
        let by_name = &self.by_name;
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

    pub fn render(
        &self,
        chat: &Chat,
        sanitize: bool,
        limits: Limits,
    ) -> Result<Rendered, template::Error> {
        let (template, analysis) = self.choose(chat)?;
        let render = |chat: &Chat| template.render(chat, &self.variables, limits);
        let text = render(chat)?;
        let plain = sanitize
            .then(|| sanitize::find_plain(chat, &text, &self.controls, analysis, render))
            .transpose()?;
        Ok(Rendered { text, plain })
    }
}
