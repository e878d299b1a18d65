//! A model's own tokenizer, as a `tokenizer.json` describes it.
//!
//! The `tokenizers` crate does the work, in the release that transformers runs. `pipeline` loads
//! its steps, and `encoder` calls them one by one, for what its `encode` does not offer: a choice
//! of special tokens for each call, and skipping the steps whose result is already known.
//!
//! 1. `added_tokens` finds the added tokens. The text between them is encoded piece by piece.
//! 2. A piece is normalized and split into words: by the library, or many times faster by one of
//!    the `pre_tokenizers` here if the tokenizer is of a usual family.
//! 3. The library's model, or `models::bpe`, splits each word that `models::word_cache` lacks.
//! 4. `models::phrases` makes one token of each run of words that is a phrase.
//!
//! `decoders` turns ids back into bytes, and `backend` is what the rest of the crate calls.

mod added_tokens;
mod backend;
mod decoders;
mod encoder;
mod models {
    pub mod bpe;
    pub mod phrases;
    pub mod word_cache;
}
mod phrase_base;
mod pipeline;
mod pre_tokenizers {
    pub mod byte_level;
    pub mod metaspace;
}
#[cfg(test)]
mod tests;
mod tokens;

pub use pipeline::Pipeline;
