//! Chat templates, rendered byte for byte as transformers renders them.
//!
//! A render goes through these modules in order:
//!
//! - `json` and `chat` read a caller's messages and prepare them as transformers does.
//! - `compile` has minijinja parse the template, and swaps its operators and filters for ours.
//! - `runtime` runs the result on minijinja's machine.
//! - `python` and `jinja` are those operators and filters, and `budget` is what they may spend.
//!
//! They all share the types in `value`.

mod allocations;
mod budget;
mod chat;
mod compile;
mod content_format;
mod continuation;
mod error;
mod jinja;
mod json;
mod python;
mod runtime;
mod template;
mod value;

pub use budget::Limits;
pub use chat::Chat;
pub use error::Error;
pub use json::{parse_fields, parse_json};
pub use minijinja::Value;
pub use minijinja::value::ValueKind;
pub use template::Template;
pub use value::is_space;
