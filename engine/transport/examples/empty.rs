//! The most that this transport can do, for `loadtest/bench_serve.py`: a server that reads each
//! request and answers with an empty message. It prints its port.

use std::error::Error;

use bytes::Bytes;
use h2::RecvStream;
use h2::server::{Builder, SendResponse};
use http::{HeaderMap, Response, header};
use lengthmax_transport::{CONTENT_TYPE, Code, Corked, Prefix, ReadPolicy};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::LocalRuntime;
use tokio::task::spawn_local;

type Outcome = Result<(), Box<dyn Error>>;

fn main() -> Outcome {
    LocalRuntime::new()?.block_on(async {
        let port = TcpListener::bind("127.0.0.1:0").await?;
        println!("{}", port.local_addr()?.port());
        loop {
            spawn_local(serve(port.accept().await?.0));
        }
    })
}

async fn serve(socket: TcpStream) -> Outcome {
    socket.set_nodelay(true)?;
    let mut connection = Builder::new()
        .initial_window_size(1 << 20)
        .initial_connection_window_size(1 << 30)
        .handshake(Corked::new(socket, ReadPolicy::OnceWritten))
        .await?;
    while let Some((request, reply)) = connection.accept().await.transpose()? {
        spawn_local(answer(request.into_body(), reply));
    }
    Ok(())
}

async fn answer(mut request: RecvStream, mut reply: SendResponse<Bytes>) -> Outcome {
    while let Some(chunk) = request.data().await {
        request.flow_control().release_capacity(chunk?.len())?;
    }
    let head = Response::builder().header(header::CONTENT_TYPE, CONTENT_TYPE).body(())?;
    let mut stream = reply.send_response(head, false)?;
    stream.send_data(Bytes::from_static(&[0; Prefix::BYTES]), false)?;
    let mut trailers = HeaderMap::new();
    Code::Ok.write(&mut trailers);
    Ok(stream.send_trailers(trailers)?)
}
