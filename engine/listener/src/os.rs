//! Locks, shared memory, sockets and scheduling. All of the crate's `unsafe` is here.

use std::io;
use std::num::NonZeroUsize;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::AtomicI64;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::libc;
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous};
use tokio::io::ReadBuf;

/// Locks `mutex` even if a panic has poisoned it. A panic fails only its own call, and the data
/// stays valid, since no update here can be left half done.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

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

/// Reads into `buffer`. Returns the time at which the data reached this machine, if the kernel has
/// noted it. The safe ways to get that would first fill the whole buffer with zeros.
pub fn receive(socket: &impl AsRawFd, buffer: &mut ReadBuf) -> io::Result<Option<SystemTime>> {
    let mut control = [0_u64; 8];
    // SAFETY: zeros are a valid `msghdr`. The kernel writes only within the two buffers that it is
    // given, which outlive the call, and says how much of each. A control message is read only if
    // the kernel has put one there, and only as the type that it says.
    let stamp = unsafe {
        let room = buffer.unfilled_mut();
        let mut part = libc::iovec { iov_base: room.as_mut_ptr().cast(), iov_len: room.len() };
        let mut message: libc::msghdr = std::mem::zeroed();
        (message.msg_iov, message.msg_iovlen) = (&raw mut part, 1);
        message.msg_control = control.as_mut_ptr().cast();
        message.msg_controllen = size_of_val(&control) as _;
        let len = libc::recvmsg(socket.as_raw_fd(), &raw mut message, 0);
        let len = usize::try_from(len).map_err(|_| io::Error::last_os_error())?;
        buffer.assume_init(len);
        buffer.advance(len);
        let note = libc::CMSG_FIRSTHDR(&raw const message);
        let kind = note.as_ref().map(|note| (note.cmsg_level, note.cmsg_type));
        (kind == Some((libc::SOL_SOCKET, libc::SCM_TIMESTAMP)))
            .then(|| libc::CMSG_DATA(note).cast::<libc::timeval>().read_unaligned())
    };
    Ok(stamp.and_then(|libc::timeval { tv_sec, tv_usec }| {
        let seconds = Duration::from_secs(tv_sec.try_into().ok()?);
        UNIX_EPOCH.checked_add(seconds + Duration::from_micros(tv_usec.try_into().ok()?))
    }))
}

/// Whether the peer's machine has yet to receive something that was written to a TCP socket.
/// Always false but on Linux.
pub fn has_unacknowledged_data(socket: RawFd) -> bool {
    let mut bytes: libc::c_int = 0;
    // SAFETY: this request writes one `int`, and only fails if the descriptor is not such a socket.
    cfg!(target_os = "linux")
        && unsafe { libc::ioctl(socket, libc::TIOCOUTQ, &raw mut bytes) } == 0
        && bytes > 0
}

/// Ranks the calling thread below the listener's, so that large work does not delay small calls.
pub fn lower_priority() {
    // SAFETY: `nice` takes and touches no memory. On Linux it applies to the calling thread alone.
    #[cfg(target_os = "linux")]
    unsafe {
        libc::nice(5);
    }
}

/// Lets the calling thread take its core at once when it wakes. Linux, from 6.12, grants that to a
/// thread that asks for shorter time slices than the running one has. The thread's share of the
/// core does not grow.
pub fn ask_for_short_time_slices() {
    #[cfg(target_os = "linux")]
    {
        use libc::{SYS_sched_getattr, SYS_sched_setattr, sched_attr, syscall};

        const SLICE_NANOSECONDS: u64 = 500_000;
        // SAFETY: zeros are a valid `sched_attr`, and the kernel is told its true size.
        unsafe {
            let mut attributes: sched_attr = std::mem::zeroed();
            let is_known =
                syscall(SYS_sched_getattr, 0, &raw mut attributes, size_of::<sched_attr>(), 0) == 0;
            if is_known && attributes.sched_policy == libc::SCHED_OTHER as u32 {
                attributes.sched_runtime = SLICE_NANOSECONDS;
                // The threads that this one starts keep the usual time slices.
                attributes.sched_flags = libc::SCHED_FLAG_RESET_ON_FORK as u64;
                syscall(SYS_sched_setattr, 0, &raw const attributes, 0);
            }
        }
    }
}
