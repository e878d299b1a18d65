//! The Length-MAX tokenizer's engine. `docs/how-it-works/architecture.md` explains the design.
//!
//! ```
//! use lengthmax_core::{Encoder, Rule, Vocabulary};
//!
//! let vocabulary = Vocabulary::new(["the ", "the end"], &[], Rule::Longest)?;
//! let ids = Encoder::new(&vocabulary)?.encode(b"the end.");
//! assert_eq!(ids, [259, 46]);
//! assert_eq!(vocabulary.token_bytes().decode(&ids)?, b"the end.");
//! # Ok::<(), lengthmax_core::Error>(())
//! ```

mod alignment;
mod automaton;
pub mod background;
mod encode;
mod error;
pub mod format;
#[allow(unsafe_code)]
mod simd;
mod table;
mod text_stream;
mod token_bytes;
pub mod train;
mod vocabulary;
pub mod words;

pub use alignment::{Alignment, Extents, Run, Side, Unit};
pub use automaton::Match;
pub use encode::{Batch, CompiledSpecials, Encoder, Segment, StablePrefix, share_work};
pub use error::{Error, Result};
pub use simd::InstructionSet;
pub use table::Table;
pub use text_stream::{Released, TextStream};
pub use token_bytes::{MAX_TOKEN_BYTES, TokenBytes};
pub use vocabulary::{BUILT_IN_SPECIALS, MAX_VOCAB_SIZE, Rule, Vocabulary};
