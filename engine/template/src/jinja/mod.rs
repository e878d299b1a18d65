//! What Jinja and transformers give a template: filters, tests and global functions.

pub mod filters;
pub mod globals;
mod namespace;
mod numbers;
pub mod predicates;
mod sequences;
mod sorting;
mod text;

pub use namespace::{Namespace, set_attribute};
