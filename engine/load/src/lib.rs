//! The sending side of `lengthmax loadtest`.
//!
//! It knows no message's content. Python serializes the requests before a run, and reads and
//! checks the distinct replies after it, so that the run spends its time on calls alone. Nothing
//! is retried that reached the server: every failure should show.

mod channel;
mod relay;
mod senders;
mod target;
mod traffic;

use std::io;
use std::rc::Rc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use lengthmax_transport::Prefix;
use tokio::runtime::LocalRuntime;
use tokio::select;
use tokio::time::sleep;

pub use senders::Mode;
pub use target::{Address, ClientTls, Target};
pub use traffic::{Answer, Outcome, Pace};

use senders::Sender;
use traffic::Traffic;

/// What to send, and how hard.
pub struct Load {
    /// How the requests are sent.
    pub mode: Mode,
    /// The serialized requests, which are sent round-robin.
    pub requests: Vec<Vec<u8>>,
    /// How many connections to each of the target's addresses share the calls.
    pub connections: usize,
    /// When calls start.
    pub pace: Pace,
    /// How long to send before measuring.
    pub warmup: Duration,
    /// How long to measure.
    pub duration: Duration,
}

/// Warms up and then measures, on the calling thread. None if `is_cancelled` was set meanwhile.
pub fn run(target: Target, load: Load, is_cancelled: &AtomicBool) -> io::Result<Option<Outcome>> {
    let framed = load.requests.iter().map(|request| {
        let prefix = Prefix::of(request.len()).ok_or(io::ErrorKind::FileTooLarge)?;
        Ok([&prefix[..], request].concat().into())
    });
    let requests = framed.collect::<io::Result<Rc<[_]>>>()?;
    if requests.is_empty() || load.connections == 0 || target.addresses.is_empty() {
        return Err(io::Error::other("a load needs a request, a connection and an address"));
    }
    let target = Rc::new(target);
    let measuring = async {
        let mut senders = Vec::new();
        for _ in 0..load.connections {
            senders.push(Sender::connect(&target, &load.mode).await?);
        }
        let senders = Rc::<[_]>::from(senders);
        let period = |duration| {
            Traffic::new(senders.clone(), requests.clone(), target.timeout)
                .send(load.pace, duration)
        };
        if !load.warmup.is_zero() {
            period(load.warmup).await;
        }
        Ok(Some(period(load.duration).await))
    };
    let cancelled = async {
        while !is_cancelled.load(Relaxed) {
            sleep(Duration::from_millis(100)).await;
        }
    };
    LocalRuntime::new()?.block_on(async {
        select! {
            outcome = measuring => outcome,
            () = cancelled => Ok(None),
        }
    })
}
