//! A vocabulary as its callers see it: Length-MAX's or a model's own, with its chat templates.
//!
//! A [`Tokenizer`] passes text to `lengthmax-core`, or to the pipeline of a `tokenizer.json` in
//! `huggingface`, which may have phrases on top. A chat is first rendered by
//! `lengthmax-template`.

mod chat;
mod config;
mod decode;
mod encode;
mod format;
mod framing;
mod huggingface;
mod phrases;
mod tokenizer;

pub use chat::{Rendered, TurnCache};
pub use config::Config;
pub use encode::Located;
pub use framing::{Allowed, Framing, SpecialOptions};
pub use phrases::PhraseBase;
pub use tokenizer::Tokenizer;
