//! The Length-MAX tokenizer's engine. `docs/architecture.md` explains the design.
//!
//! ```
//! use lengthmax_core::{Encoder, Rule, Vocabulary};
//!
//! let vocabulary = Vocabulary::new(["the ", "the end"], &[], Rule::Longest)?;
//! let ids = Encoder::new(&vocabulary)?.encode(b"the end.");
//! assert_eq!(ids, [259, 46]);
//! assert_eq!(vocabulary.decode(&ids)?, b"the end.");
//! # Ok::<(), lengthmax_core::Error>(())
//! ```

mod automaton;
mod completions;
mod decode;
mod encode;
mod error;
mod format;
#[allow(unsafe_code)]
mod simd;
pub mod train;
mod vocabulary;
pub mod wire;
pub mod words;

pub use automaton::Match;
pub use completions::Completions;
pub use encode::{Batch, Encoder, Framing, Segment, StablePrefix};
pub use error::{Error, Result};
pub use simd::InstructionSet;
pub use vocabulary::{BUILT_IN_SPECIALS, MAX_TOKEN_BYTES, MAX_VOCAB_SIZE, Rule, Vocabulary};
