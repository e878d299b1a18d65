//! Chat templates, rendered byte for byte as transformers renders them.
#![allow(dead_code)]

mod chat;
mod continuation;
mod error;
mod json;
mod python;

pub use chat::Chat;
pub use error::Error;
pub use json::parse_json;
pub use minijinja::Value;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub steps: u64,
    pub max_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { steps: 50_000_000, max_bytes: 64 << 20 }
    }
}

#[derive(Debug)]
pub struct Template(String);

impl Template {
    pub fn new(source: &str) -> Result<Self, Error> {
        Ok(Self(source.into()))
    }

    pub fn source(&self) -> &str {
        &self.0
    }

    pub fn render(
        &self,
        chat: &Chat,
        named_tokens: &[(String, Value)],
        limits: Limits,
    ) -> Result<String, Error> {
        let mut variables = chat.variables(named_tokens)?;
        variables.insert("messages".into(), chat.prepared_messages()?.into());
        let mut environment = minijinja::Environment::new();
        environment.set_fuel(Some(limits.steps));
        let rendered = environment.render_str(&self.0, Value::from_object(variables));
        rendered.map_err(|error| Error::from_engine("fails", &error))
    }

    pub fn loops_over_content(&self) -> bool {
        false
    }
}
