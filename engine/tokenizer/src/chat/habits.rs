//! What a template does with a caller's strings, as far as its source shows.

use std::collections::HashSet;

/// Never marked, since templates build tokens from roles on purpose, such as `<|user|>`.
const ROLES: [&str; 5] = ["system", "developer", "user", "assistant", "tool"];
/// Never marked either, since these keys are looked up before any template sees a message.
const FIELDS: [&str; 5] = ["content", "text", "reasoning", "reasoning_content", "thinking"];

/// What `sanitize` must know of a template, so that its marks do not change what the template does.
pub struct Habits {
    /// The words that follow a dot or stand alone in quotes, and `ROLES` and `FIELDS`.
    names: HashSet<String>,
    /// The string literals that are passed to `split`.
    separators: HashSet<String>,
}

impl Habits {
    pub fn of(source: &str) -> Self {
        let is_in_name = |character: char| character.is_ascii_alphanumeric() || character == '_';
        let names = source.match_indices(['.', '"', '\'']).filter_map(|(at, sign)| {
            let rest = &source[at + 1..];
            let (name, after) = rest.split_at(rest.find(|it| !is_in_name(it))?);
            (sign == "." || after.starts_with(sign)).then_some(name)
        });
        let separators = source.split("split(").skip(1).filter_map(|arguments| {
            let quote = arguments.chars().next().filter(|it| matches!(it, '"' | '\''))?;
            arguments.split(quote).nth(1)
        });
        Self {
            names: names.chain(ROLES).chain(FIELDS).map(String::from).collect(),
            separators: separators.map(String::from).collect(),
        }
    }

    /// Whether the template may look up a field of this name, or compare a value with it.
    pub fn knows(&self, name: &str) -> bool {
        self.names.contains(name)
    }

    /// Whether the template splits strings at `token`, as Qwen's does at `</think>`.
    pub fn splits_at(&self, token: &str) -> bool {
        self.separators.contains(token)
    }
}
