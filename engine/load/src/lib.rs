//! The sending side of `lengthmax loadtest`.
//!
//! It knows no message's content. Python serializes the requests before a run, and reads and
//! checks the distinct replies after it, so that the run spends its time on calls alone. Nothing
//! is retried that reached the server: every failure should show.

mod channel;
mod senders;
mod target;
mod traffic;

use std::cell::RefCell;
use std::io;
use std::num::NonZeroUsize;
use std::rc::Rc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use bytes::Bytes;
use lengthmax_transport::Prefix;
use tokio::runtime::LocalRuntime;
use tokio::select;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};

pub use lengthmax_transport::Code;
pub use senders::Mode;
pub use target::{Address, ClientTls, Target};
pub use traffic::{Answer, Call, Outcome, Pace, Traffic};

use senders::Sender;

/// An open loop sends all the calls that are due together, at most this often.
const TICK: Duration = Duration::from_micros(100);
/// A longer wait is left to tokio's timer, which can be cancelled but counts in milliseconds.
const LONGEST_EXACT_WAIT: Duration = Duration::from_millis(50);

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
    let can_connect = load.connections > 0 && !target.addresses.is_empty();
    let Some(count) = NonZeroUsize::new(requests.len()).filter(|_| can_connect) else {
        return Err(io::Error::other("a load needs a request, a connection and an address"));
    };
    let target = Rc::new(target);
    let measuring = async {
        let mut senders = Vec::new();
        for _ in 0..load.connections {
            senders.push(Sender::connect(&target, &load.mode).await?);
        }
        let senders = Rc::<[_]>::from(senders);
        let period = |duration| {
            send(Traffic::new(load.pace, duration, count), &senders, &requests, target.timeout)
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

/// Makes the calls of `traffic`, and waits up to `final_wait` for the last answers.
async fn send(
    traffic: Traffic,
    senders: &Rc<[Sender]>,
    requests: &Rc<[Bytes]>,
    final_wait: Option<Duration>,
) -> Outcome {
    let (traffic, mut callers) = (Rc::new(RefCell::new(traffic)), JoinSet::new());
    while traffic.borrow().has_more() {
        while callers.try_join_next().is_some() {}
        for first in traffic.borrow_mut().due() {
            let (traffic, senders, requests) = (traffic.clone(), senders.clone(), requests.clone());
            callers.spawn_local(async move {
                let (sender, mut next) = (&senders[first.caller % senders.len()], Some(first));
                while let Some(call) = next {
                    let reply = sender.send(requests[call.request].clone()).await;
                    next = traffic.borrow_mut().end(call, reply.as_deref().map_err(|&code| code));
                }
            });
        }
        let pause = traffic.borrow().pause();
        wait_until(Instant::now() + pause.max(TICK)).await;
    }
    let finishing = async { while callers.join_next().await.is_some() {} };
    let _ = timeout(final_wait.unwrap_or(Duration::MAX), finishing).await;
    traffic.borrow_mut().finish()
}

/// Sleeps until `time`, on a blocking thread for the last stretch. tokio's timer counts in
/// milliseconds, and an error of one would be most of a call's latency.
async fn wait_until(time: Instant) {
    let left = move || time.saturating_duration_since(Instant::now());
    if left() > LONGEST_EXACT_WAIT {
        sleep(left() - LONGEST_EXACT_WAIT / 2).await;
    }
    let _ = spawn_blocking(move || thread::sleep(left())).await;
}
