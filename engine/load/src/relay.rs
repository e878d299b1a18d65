//! Calls that another client makes on the generator's schedule, so that any client can be measured.
//!
//! The client listens on a socket. It is sent each call's number, as 64 bits, and then the request
//! behind its gRPC prefix. It answers in any order: with that number, a status code of 8 bits, the
//! reply's length as 32 bits, and the reply. All numbers are big-endian.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;

use bytes::Bytes;
use lengthmax_transport::{Code, Io};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader, BufWriter, split};
use tokio::select;
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_local;

use crate::channel::{Pending, Reply, unavailable};

/// A burst of answers is read at once, so that the next calls reach the client together.
const READ_BYTES: usize = 1 << 20;

/// One connection to the client.
pub struct Relay(mpsc::UnboundedSender<Pending>);

impl Relay {
    pub fn new(socket: impl Io + 'static) -> Self {
        let (queue, unsent) = mpsc::unbounded_channel();
        spawn_local(exchange(socket, unsent));
        Self(queue)
    }

    pub async fn send(&self, request: Bytes) -> Reply {
        let (waiter, reply) = oneshot::channel();
        let _ = self.0.send((request, waiter)); // If the client has gone, `reply` fails.
        match reply.await {
            Ok(reply) => reply,
            Err(_) => Err(unavailable().await),
        }
    }
}

/// Runs the connection until either side ends it.
async fn exchange(socket: impl Io, mut unsent: mpsc::UnboundedReceiver<Pending>) -> io::Result<()> {
    let (reader, writer) = split(socket);
    let (mut reader, mut writer) =
        (BufReader::with_capacity(READ_BYTES, reader), BufWriter::new(writer));
    let unanswered = RefCell::new(HashMap::new());
    let sending = async {
        for number in 0.. {
            let Some((request, waiter)) = unsent.recv().await else { break };
            unanswered.borrow_mut().insert(number, waiter);
            writer.write_u64(number).await?;
            writer.write_all(&request).await?;
            if unsent.is_empty() {
                writer.flush().await?;
            }
        }
        Ok(())
    };
    let receiving = async {
        loop {
            let number = reader.read_u64().await?;
            let code = Code::from_number(reader.read_u8().await?.into());
            let mut reply = vec![0; reader.read_u32().await? as usize];
            reader.read_exact(&mut reply).await?;
            if let Some(waiter) = unanswered.borrow_mut().remove(&number) {
                let _ = waiter.send(if code == Code::Ok { Ok(reply.into()) } else { Err(code) });
            }
        }
    };
    select! {
        ended = sending => ended,
        ended = receiving => ended,
    }
}
