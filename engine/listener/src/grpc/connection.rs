//! One HTTP/2 connection, from its handshake to its GOAWAY.

use std::future::poll_fn;
use std::mem;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use h2::Reason;
use h2::server::Builder;
use lengthmax_transport::{Corked, Io, ReadPolicy, Reader};
use tokio::select;
use tokio::task::spawn_local;
use tokio::time::sleep;

use super::authority::AnyAuthority;
use super::{Outbox, Request, Server};
use crate::gate::{Phase, SILENCE_WHILE_DRAINING};
use crate::net::{Connection, Protocol, Socket, handshake, linger, secure};

/// How much a caller may send on a stream before the listener has read it. Every open stream may
/// hold this much, and a large message comes no faster than this for each round trip.
const STREAM_WINDOW: u32 = 256 << 10;
/// So large that stalled streams never hold up the others.
const CONNECTION_WINDOW: u32 = 1 << 30;
const LARGEST_FRAME: u32 = 64 << 10;
const LARGEST_HEADERS: u32 = 16 << 10;
/// HTTP/2 allows this many streams more than the gate does, so that it is the gate that refuses a
/// call, and says why.
const SPARE_STREAMS: usize = 1024;
/// How long open streams may go on after their connection has been asked to close.
const GRACE: Duration = Duration::from_secs(24 * 3600);
/// A burst of calls is answered in two halves only if it has this many bytes. A smaller one is not
/// worth the second write.
const LEAST_TO_HALVE: usize = 24 << 10;
/// What each call adds to the size of a burst, besides its body.
const CALL_BYTES: usize = 512;

type Http2<T> = h2::server::Connection<Corked<T>, Bytes>;

impl Server {
    pub async fn serve(self: Rc<Self>, socket: Socket) {
        let (gate, connection) = (self.gate, socket.connection.clone());
        let Some(Ok(mut io)) = handshake(gate, secure(gate, socket, Protocol::Grpc)).await else {
            return;
        };
        let wire = Corked::new(AnyAuthority::new(&mut io), ReadPolicy::OnceWritten);
        let preface = self.http2().handshake(wire);
        let Some(Ok(mut http2)) = handshake(gate, preface).await else { return };

        // The age varies by a tenth, so that callers that came together do not reconnect together.
        let age = gate.settings.max_connection_age.mul_f64(0.9 + 0.2 * fastrand::f64());
        // Calls accepted but not yet started. They are kept outside `accept_calls`, so that none is
        // lost when the first `select!` drops that future and the second starts a new one.
        let mut calls = Vec::new();
        select! {
            biased;
            () = self.accept_calls(&mut http2, &mut calls, &connection) => return,
            () = sleep(age) => {}
            () = connection.idle_for(gate.settings.idle_timeout) => {}
            () = gate.reached(Phase::Draining) => {}
        }
        // The first GOAWAY lets in the calls that are already on their way. The second follows
        // once the caller has answered a ping, and so has seen the first.
        http2.graceful_shutdown();
        let given_up = || async {
            let silent_at_a_stop = async {
                gate.reached(Phase::Draining).await;
                connection.quiet_for(SILENCE_WHILE_DRAINING).await;
            };
            select! {
                () = silent_at_a_stop => {}
                () = connection.idle_for(gate.settings.idle_timeout) => {}
                () = sleep(GRACE) => {}
            }
        };
        select! {
            biased;
            () = self.accept_calls(&mut http2, &mut calls, &connection) => {}
            () = given_up() => {
                // Send the second GOAWAY without the ping's answer. It tells the caller that any
                // later call was never begun, and so is safe to repeat.
                http2.abrupt_shutdown(Reason::NO_ERROR);
                return flush(&mut http2).await;
            }
        }
        drop(http2);
        select! {
            () = linger(io) => {}
            () = given_up() => {}
        }
    }

    fn http2(&self) -> Builder {
        let settings = &self.gate.settings;
        let streams = settings.max_calls.saturating_add(settings.max_streams);
        let streams = streams.saturating_add(SPARE_STREAMS).min(i32::MAX as usize);
        let mut builder = Builder::new();
        builder
            .initial_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_frame_size(LARGEST_FRAME)
            .max_header_list_size(LARGEST_HEADERS)
            .max_concurrent_streams(streams as u32)
            // h2 would take a burst of cancellations or refusals for an attack, and close the
            // connection. Here such a call holds nothing once it has ended.
            .max_pending_accept_reset_streams(streams)
            .max_local_error_reset_streams(None);
        builder
    }

    /// Drives the connection until it ends.
    async fn accept_calls(
        self: &Rc<Self>,
        http2: &mut Http2<impl Io>,
        calls: &mut Vec<(Request, Outbox)>,
        connection: &Rc<Connection>,
    ) {
        while poll_fn(|cx| poll_burst(http2, cx, connection, calls)).await {
            // The replies to the first half of a burst are sent before the second half is begun.
            // The caller can then work on them while the server works on the rest. Otherwise the
            // two would wait for each other.
            let sizes = calls.iter_mut().map(|(request, _)| CALL_BYTES + request.body.received());
            if sizes.sum::<usize>() >= LEAST_TO_HALVE && calls.len() > 1 {
                calls.drain(..calls.len() / 2).for_each(|call| self.spawn(call, connection));
                flush(http2).await;
            }
            calls.drain(..).for_each(|call| self.spawn(call, connection));
            calls.shrink_to(32);
        }
    }

    fn spawn(self: &Rc<Self>, (request, outbox): (Request, Outbox), connection: &Rc<Connection>) {
        let (server, occupied) = (self.clone(), connection.occupy());
        spawn_local(async move {
            server.call(request, outbox).await;
            drop(occupied);
        });
    }
}

/// Adds all the calls that have arrived to `calls`. Pending while there is none, and false once the
/// connection has ended.
fn poll_burst(
    http2: &mut Http2<impl Io>,
    cx: &mut Context<'_>,
    connection: &Connection,
    calls: &mut Vec<(Request, Outbox)>,
) -> Poll<bool> {
    while let Poll::Ready(accepted) = http2.poll_accept(cx) {
        let Some(Ok((request, respond))) = accepted else { return Poll::Ready(false) };
        let ((head, body), arrived) = (request.into_parts(), connection.arrival.get());
        let request = Request { head: Box::new(head), body: Reader::new(body), arrived };
        calls.push((request, Outbox::new(respond)));
    }
    if calls.is_empty() { Poll::Pending } else { Poll::Ready(true) }
}

/// Lets the calls that are ready run, and writes their replies to the socket.
async fn flush(http2: &mut Http2<impl Io>) {
    let mut has_yielded = false;
    poll_fn(|cx| {
        if !mem::replace(&mut has_yielded, true) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        // The first poll gathers the frames in `Corked`, and the second writes them. An error can
        // be ignored here, since it shows again at the next poll.
        let _ = http2.poll_closed(cx).is_pending() && http2.poll_closed(cx).is_pending();
        Poll::Ready(())
    })
    .await;
}
