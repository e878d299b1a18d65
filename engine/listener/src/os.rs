//! What the operating system offers only through `unsafe`.

use std::io;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicI64;

use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous};

/// Zeroed cells that this process shares with the children that it forks. They are never freed.
pub fn shared_cells(count: usize) -> io::Result<&'static [AtomicI64]> {
    let bytes = count.checked_mul(size_of::<AtomicI64>()).and_then(NonZeroUsize::new);
    let bytes = bytes.ok_or(io::ErrorKind::InvalidInput)?;
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: a new anonymous mapping aliases nothing, is page-aligned and holds zeros, which are
    // valid atomics. It is never unmapped, and other processes reach it only as these atomics.
    unsafe {
        let start = mmap_anonymous(None, bytes, access, MapFlags::MAP_SHARED)?;
        Ok(std::slice::from_raw_parts(start.cast().as_ptr(), count))
    }
}

/// Ranks the calling thread below the listener's, so that large work does not delay small calls.
pub fn yield_to_small_calls() {
    // SAFETY: `nice` takes and touches no memory. On Linux it applies to the calling thread alone.
    #[cfg(target_os = "linux")]
    unsafe {
        nix::libc::nice(5);
    }
}
