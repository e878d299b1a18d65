//! The routes of vLLM's server that need a tokenizer and no model.

mod info;
mod messages;
mod prompt;
mod render;
mod reply;
mod tokenize;

pub use info::{Models, TokenizerInfo};
pub use render::{RenderChat, RenderCompletion};
pub use tokenize::{Detokenize, Tokenize};
