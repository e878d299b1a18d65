//! The one gate for every call, in gRPC or HTTP, whoever answers it: access, limits, counts and
//! the end of the server.

mod access;
mod budget;
mod call;
mod inflate;
mod interrupt;
mod state;

pub use access::{Access, Tls};
pub use budget::{Account, Claim, Received, SMALL_MESSAGE};
pub use call::{Call, Caller, Method, Shape, Wait};
pub use inflate::Compression;
pub use interrupt::{keep_panics_quiet, unless};
pub use state::{ADMIN_HEADER, Gate, Phase, SILENCE_WHILE_DRAINING};
