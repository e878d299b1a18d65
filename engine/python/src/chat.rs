//! A chat, and the part of a model's config that renders it.

use std::collections::BTreeMap;

use lengthmax_template::{self as template, Limits, parse_json};
use lengthmax_tokenizer::{Config, Rendered, Tokenizer};
use pyo3::prelude::*;

use crate::convert::{InputError, detached};

/// A chat, parsed once for rendering or encoding.
#[pyclass(frozen, module = "lengthmax._engine")]
pub struct Chat(template::Chat);

#[pymethods]
impl Chat {
    /// `messages`, `tools` and `keywords` are JSON.
    #[new]
    fn new(
        py: Python<'_>,
        messages: &str,
        tools: &str,
        keywords: &str,
        add_generation_prompt: Option<bool>,
        continue_final_message: bool,
    ) -> PyResult<Self> {
        let chat = detached(py, messages.len() / 16, || {
            template::Chat::from_parts(
                parse_json(messages)?,
                parse_json(tools)?,
                parse_json(keywords)?,
                add_generation_prompt,
                continue_final_message,
            )
        });
        chat.map(Self).map_err(input_error)
    }
}

impl Chat {
    /// Its text by `tokenizer`'s template, within the default limits.
    pub fn render(&self, tokenizer: &Tokenizer, sanitize: bool) -> PyResult<Rendered> {
        tokenizer.render_chat(&self.0, sanitize, Limits::default()).map_err(input_error)
    }
}

/// From `lengthmax.huggingface.ModelConfig`.
#[derive(FromPyObject)]
pub struct ConfigFields {
    chat_templates: BTreeMap<String, String>,
    named_tokens: BTreeMap<String, String>,
    max_model_len: Option<usize>,
    caveats: Vec<String>,
}

impl From<ConfigFields> for Config {
    fn from(fields: ConfigFields) -> Self {
        let ConfigFields { chat_templates, named_tokens, max_model_len, caveats } = fields;
        Self { chat_templates, named_tokens, max_model_len, caveats }
    }
}

fn input_error(error: template::Error) -> PyErr {
    InputError::new_err(error.to_string())
}
