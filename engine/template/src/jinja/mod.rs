//! What Jinja and transformers give a template: filters, tests and global functions.

pub mod filters;
pub mod globals;
mod numbers;
mod sequences;
mod sorting;
mod text;
