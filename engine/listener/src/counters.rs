//! Counters in memory that all workers share.
//!
//! Each worker writes one row and can read them all. So any worker can report exact totals, and
//! the counts of a killed worker are kept.

use std::io;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use lengthmax_transport::Code;

use crate::os;
use crate::status::{Reason, named_enum};

named_enum! {
    /// A figure that a worker keeps once, and not for each method. Those before `Restarts`
    /// describe the present, and are cleared when their worker dies.
    Stat {
        /// One while the worker takes calls.
        Ready = "ready",
        /// Unary calls in flight.
        Calls = "calls",
        /// Open streams.
        Streams = "streams",
        /// Open connections, on both ports.
        Connections = "connections",
        /// What large messages hold of `--max-bytes-in-flight`.
        HeldBytes = "held_bytes",
        /// Vocabularies in memory.
        Loaded = "loaded",
        /// The worker's resident memory.
        ResidentBytes = "resident_bytes",
        /// How often the worker has died and been replaced.
        Restarts = "restarts",
        /// The CPU time that the worker has used.
        CpuMicroseconds = "cpu_microseconds",
        /// Bytes of input encoded.
        EncodedBytes = "encoded_bytes",
        /// Tokens that encoding has given.
        EncodedTokens = "encoded_tokens",
        /// Bytes that decoding has given.
        DecodedBytes = "decoded_bytes",
        /// Tokens decoded.
        DecodedTokens = "decoded_tokens",
        /// Characters of the encoded inputs that were UTF-8.
        TextCharacters = "text_characters",
        /// Tokens of those same inputs.
        TextTokens = "text_tokens",
    }
}

/// The upper bounds, in seconds, of the latency histogram's buckets.
pub const LATENCY_BOUNDS: [f64; 16] = [
    0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5,
    5.0, 10.0,
];
pub(crate) const MAX_METHODS: usize = 48;

// Offsets in a row, which holds the stats, the refusals by reason, and a block for each method.
const REFUSALS: usize = Stat::ALL.len();
const BLOCKS: usize = REFUSALS + Reason::ALL.len();
const ROW: usize = BLOCKS + MAX_METHODS * BLOCK;
// Offsets in a block, which holds the calls by status code, the calls by duration, the sum of those
// durations, and the number of requests that streams have brought.
const BUCKETS: usize = Code::ALL.len();
const NANOSECONDS: usize = BUCKETS + LATENCY_BOUNDS.len() + 1;
const MESSAGES: usize = NANOSECONDS + 1;
const BLOCK: usize = MESSAGES + 1;

/// The rows of one server. Made before its workers are forked.
#[derive(Clone, Copy)]
pub struct Counters(&'static [AtomicI64]);

/// What all workers together have counted for one method.
pub struct MethodTotals {
    /// The calls that have ended, by status code.
    pub calls: Vec<(Code, i64)>,
    /// The calls in each bucket of [`LATENCY_BOUNDS`], and then those that took longer.
    pub buckets: Vec<i64>,
    /// The sum of the latencies in the buckets.
    pub seconds: f64,
    /// The requests that streams have brought.
    pub messages: i64,
}

impl Counters {
    /// Zeroed rows, in memory that a forked child shares with its parent.
    pub fn new(workers: usize) -> io::Result<Self> {
        os::shared_cells(workers.saturating_mul(ROW)).map(Self)
    }

    /// None if the server has no such worker.
    pub fn row(self, worker: usize) -> Option<Row> {
        self.0.chunks(ROW).nth(worker).map(Row)
    }

    /// The sum of `stat` over all workers.
    pub fn total(self, stat: Stat) -> i64 {
        self.sum(stat as usize)
    }

    /// The calls and connections that all workers have refused for `reason`.
    pub fn refusals(self, reason: Reason) -> i64 {
        self.sum(REFUSALS + reason as usize)
    }

    /// The calls to any method that ended with `code`.
    pub fn calls(self, code: Code) -> i64 {
        (0..MAX_METHODS).map(|method| self.sum(block(method) + code as usize)).sum()
    }

    /// The totals of the method with this number, which is the same in every worker.
    pub(crate) fn method(self, method: usize) -> MethodTotals {
        let sum = |cell| self.sum(block(method) + cell);
        MethodTotals {
            calls: Code::ALL.map(|code| (code, sum(code as usize))).into(),
            buckets: (BUCKETS..NANOSECONDS).map(sum).collect(),
            seconds: sum(NANOSECONDS) as f64 / 1e9,
            messages: sum(MESSAGES),
        }
    }

    fn sum(self, cell: usize) -> i64 {
        self.0.chunks(ROW).map(|row| row[cell].load(Relaxed)).sum()
    }
}

/// The counters of one worker.
#[derive(Clone, Copy)]
pub struct Row(&'static [AtomicI64]);

impl Row {
    /// Overwrites a figure, as for a gauge.
    pub fn set(self, stat: Stat, value: i64) {
        self.0[stat as usize].store(value, Relaxed);
    }

    /// Adds to a figure. `amount` may be negative.
    pub fn add(self, stat: Stat, amount: i64) {
        self.bump(stat as usize, amount);
    }

    /// Zeroes the figures that describe the present, once their worker has died.
    pub fn clear_gauges(self) {
        self.0[..Stat::Restarts as usize].iter().for_each(|cell| cell.store(0, Relaxed));
    }

    pub(crate) fn get(self, stat: Stat) -> usize {
        self.0[stat as usize].load(Relaxed) as usize
    }

    pub(crate) fn cell(self, stat: Stat) -> &'static AtomicI64 {
        &self.0[stat as usize]
    }

    pub(crate) fn count_call(self, method: usize, code: Code) {
        self.bump(block(method) + code as usize, 1);
    }

    pub(crate) fn count_latency(self, method: usize, latency: Duration) {
        let seconds = latency.as_secs_f64();
        let bucket = LATENCY_BOUNDS.partition_point(|&bound| bound < seconds);
        self.bump(block(method) + BUCKETS + bucket, 1);
        self.bump(block(method) + NANOSECONDS, latency.as_nanos() as i64);
    }

    pub(crate) fn count_message(self, method: usize) {
        self.bump(block(method) + MESSAGES, 1);
    }

    pub(crate) fn count_refusal(self, reason: Reason) {
        self.bump(REFUSALS + reason as usize, 1);
    }

    fn bump(self, cell: usize, amount: i64) {
        self.0[cell].fetch_add(amount, Relaxed);
    }
}

fn block(method: usize) -> usize {
    BLOCKS + method * BLOCK
}
