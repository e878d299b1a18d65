//! The reply side of a call: headers, messages, and the status.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::pin;

use bytes::Bytes;
use h2::SendStream;
use h2::server::SendResponse;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, Response};
use lengthmax_transport::poll_send;

use crate::gate::{Call, Wait};
use crate::status::{Result, Status, write_trailers};

const ACCEPT_ENCODING: HeaderName = HeaderName::from_static("grpc-accept-encoding");

/// Shared by the handler, which writes, and by whoever waits for the caller to cancel.
pub struct Outbox(RefCell<State>);

enum State {
    Unopened(SendResponse<Bytes>),
    Open(SendStream<Bytes>),
}

impl Outbox {
    pub fn new(respond: SendResponse<Bytes>) -> Self {
        Self(RefCell::new(State::Unopened(respond)))
    }

    /// Sends the headers, with an `extra` one, unless they have been sent.
    pub fn open(&self, extra: Option<(HeaderName, HeaderValue)>) -> Result<()> {
        let mut state = self.0.borrow_mut();
        if let State::Unopened(respond) = &mut *state {
            let mut head = head();
            head.headers_mut().extend(extra);
            *state =
                State::Open(respond.send_response(head, false).map_err(|_| Status::caller_gone())?);
        }
        Ok(())
    }

    /// Sends `data` as it is: whole messages or part of one, with their length prefixes in place.
    pub async fn send(&self, mut data: Bytes) -> Result<()> {
        self.open(None)?;
        poll_fn(|cx| match &mut *self.0.borrow_mut() {
            State::Open(stream) => poll_send(stream, cx, &mut data, false),
            State::Unopened(_) => unreachable!("the headers have just been sent"),
        })
        .await
        .map_err(|_| Status::caller_gone())
    }

    /// As `send`, but gives up on a caller that does not read.
    pub async fn send_within_limits(&self, call: &Call, data: Bytes) -> Result<()> {
        call.wait_for_caller(Wait::Idle, pin!(self.send(data))).await
    }

    /// Completes if the caller cancels the call, or its connection ends.
    pub async fn cancelled(&self) {
        let _ = poll_fn(|cx| match &mut *self.0.borrow_mut() {
            State::Unopened(respond) => respond.poll_reset(cx),
            State::Open(stream) => stream.poll_reset(cx),
        })
        .await;
    }

    /// Ends the call with its status: in trailers, or in the headers if none have been sent.
    pub fn finish(self, result: Result<()>) {
        // Sending fails only if the caller has gone.
        let _ = match self.0.into_inner() {
            State::Unopened(mut respond) => {
                let mut head = head();
                write_trailers(head.headers_mut(), result);
                respond.send_response(head, true).map(drop)
            }
            State::Open(mut stream) => {
                let mut status = HeaderMap::new();
                write_trailers(&mut status, result);
                stream.reserve_capacity(0); // Else an unsent message keeps its share of the window.
                stream.send_trailers(status)
            }
        };
    }
}

fn head() -> Response<()> {
    let mut head = Response::new(());
    head.headers_mut().insert(CONTENT_TYPE, lengthmax_transport::CONTENT_TYPE);
    head.headers_mut().insert(ACCEPT_ENCODING, HeaderValue::from_static("identity, deflate, gzip"));
    head
}
