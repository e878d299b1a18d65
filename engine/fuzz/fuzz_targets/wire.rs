//! The listener's small parsers equal their oracles: protobuf fields, timeouts and the authority.

#![no_main]

#[path = "../../listener/src/grpc/authority.rs"]
mod authority;
#[allow(dead_code)]
#[path = "../../listener/src/proto/wire.rs"]
mod wire;

use std::pin::Pin;
use std::task::{Context, Waker};
use std::time::Duration;

use http::{HeaderMap, HeaderValue};
use lengthmax_transport::{read_timeout, write_timeout};
use prost::Message;
use tokio::io::{AsyncRead, ReadBuf, join, sink};
use wire::Put;

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const AUTHORITY: &[u8] = b"\x0a:authority";

#[derive(Message)]
struct Sample {
    #[prost(bytes = "vec", repeated, tag = 1)]
    texts: Vec<Vec<u8>>,
    #[prost(uint32, repeated, tag = 2)]
    ids: Vec<u32>,
    #[prost(uint64, tag = 20)]
    count: u64,
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [kind, setting, data @ ..] = data else { return };
    match kind % 4 {
        0 => check_reading(data),
        1 => check_writing(data, *setting),
        2 => check_timeout(data),
        _ => check_authority(&[PREFACE, data].concat(), 1 + usize::from(*setting)),
    }
});

fn check_reading(data: &[u8]) {
    let texts: Vec<_> = wire::fields(data, &[1]).collect();
    if let Ok(sample) = Sample::decode(data) {
        assert_eq!(texts, sample.texts);
    }
}

fn check_writing(data: &[u8], setting: u8) {
    let ids = data.as_chunks().0.iter().map(|&id| u32::from_le_bytes(id) >> (setting % 32));
    let sample = Sample { texts: vec![data.into()], ids: ids.collect(), count: setting.into() };
    let (mut written, mut expected) = (Vec::new(), Vec::new());
    written.put_sized_message(3, usize::from(setting).pow(2), |message| {
        message.put_bytes(1, data);
        message.put_packed(2, &sample.ids);
        message.put_nonzero(20, setting.into());
    });
    prost::encoding::message::encode(3, &sample, &mut expected);
    assert_eq!(written, expected);
}

fn check_timeout(data: &[u8]) {
    let Ok(value) = HeaderValue::from_bytes(data) else { return };
    let mut headers = HeaderMap::new();
    headers.insert("grpc-timeout", value);
    let read = read_timeout(&headers);
    if let Some(expected) = specified_timeout(data) {
        // One of over 584 years is as good as none.
        assert_eq!(read, u64::try_from(expected).ok().map(Duration::from_nanos));
    }
    let Some(read) = read else { return };
    write_timeout(&mut headers, read);
    let written = specified_timeout(headers["grpc-timeout"].as_bytes()).unwrap();
    assert!((read.as_nanos()..=read.as_nanos() + read.as_nanos() / 10_000).contains(&written));
}

/// In nanoseconds, if `value` has the form that gRPC specifies.
fn specified_timeout(value: &[u8]) -> Option<u128> {
    let (unit, digits) = value.split_last()?;
    let factors = [1, 1000, 1000, 1000, 60, 60];
    let unit: u128 = factors[..=b"numSMH".iter().position(|it| it == unit)?].iter().product();
    let is_number = digits.len() <= 8 && digits.iter().all(u8::is_ascii_digit);
    Some(unit * str::from_utf8(digits).ok().filter(|_| is_number)?.parse::<u128>().ok()?)
}

fn check_authority(sent: &[u8], read_bytes: usize) {
    let mut connection = authority::AnyAuthority::new(join(sent, sink()));
    let (mut received, mut cx) = (vec![0; sent.len()], Context::from_waker(Waker::noop()));
    for read in received.chunks_mut(read_bytes) {
        assert!(Pin::new(&mut connection).poll_read(&mut cx, &mut ReadBuf::new(read)).is_ready());
    }
    let mut expected = sent.to_vec();
    for places in header_blocks(sent) {
        let mut block: Vec<_> = places.iter().map(|&at| sent[at]).collect();
        mask(&mut block);
        places.into_iter().zip(block).for_each(|(at, byte)| expected[at] = byte);
    }
    assert_eq!(received, expected);
}

/// The places of the bytes of each HEADERS frame and its continuations.
fn header_blocks(sent: &[u8]) -> Vec<Vec<usize>> {
    let (mut blocks, mut at) = (vec![Vec::new()], PREFACE.len());
    while let Some(&[a, b, c, kind, ..]) = sent.get(at..at + 9) {
        let end = sent.len().min(at + 9 + u32::from_be_bytes([0, a, b, c]) as usize);
        blocks.extend((kind != 9).then(Vec::new));
        if kind == 1 || kind == 9 {
            blocks.last_mut().unwrap().extend(at + 9..end);
        }
        at = end;
    }
    blocks
}

fn mask(mut block: &mut [u8]) {
    while let Some(at) = block.windows(AUTHORITY.len()).position(|window| window == AUTHORITY) {
        block = &mut block[at + AUTHORITY.len()..];
        let low = |byte: u8| usize::from(byte & 0x7F);
        let (skipped, len) = match *block {
            [a @ ..0x7F, ..] => (1, low(a)),
            [0x7F, a @ ..0x80, ..] => (2, 0x7F + low(a)),
            [0x7F, a, b @ ..0x80, ..] => (3, 0x7F + low(a) + (low(b) << 7)),
            [0x7F, a, b, c @ ..0x80, ..] => (4, 0x7F + low(a) + (low(b) << 7) + (low(c) << 14)),
            [0x7F, ..] => (4, 0),
            _ => (1, 0),
        };
        let (start, end) = (skipped.min(block.len()), (skipped + len).min(block.len()));
        block[start..end].fill(b'x');
        block = &mut block[end..];
    }
}
