//! What a test of the whole server cannot bring about or see. The rest is in `tests/server`.

use std::time::Duration;

use bytes::Bytes;
use h2::client::SendRequest;
use lengthmax_transport::{Code, Reader, client_handshake, request_head, send};
use socket2::{Domain, Socket, Type};
use tokio::net::TcpStream;
use tokio::runtime::LocalRuntime;

use crate::api::{Handler, Outcome, Work, new};
use crate::proto::Rpc;
use crate::routes::GrpcAnswerer;
use crate::*;

impl Settings {
    pub(crate) fn for_tests() -> Self {
        let time_limit = Duration::from_secs(120);
        Self {
            encode_threads: 1,
            max_model_len: None,
            parse_special_tokens: false,
            sanitize_control_tokens: false,
            chat_cache_bytes: 0,
            max_message_bytes: 64 << 20,
            max_reply_bytes: 64 << 20,
            max_batch_size: 16_384,
            max_calls: 1,
            max_streams: 1,
            max_connections: 10,
            max_bytes_in_flight: 1 << 20,
            read_timeout: time_limit,
            idle_timeout: time_limit,
            max_connection_age: time_limit,
            logs_calls: false,
        }
    }
}

/// Panics at a request that starts with a zero, and moves to another thread for a long one.
#[derive(Default)]
struct Buggy;

impl Handler for Buggy {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        work.afford(1000 * request.len() as u128)?;
        assert_ne!(request[0], 0, "a caller's text");
        reply.extend(std::thread::current().name().unwrap().bytes());
        Ok(())
    }
}

async fn call(connection: &SendRequest<Bytes>, path: &str, request: &[u8]) -> (Code, Bytes) {
    let head = request_head(format!("http://test{path}").parse().unwrap());
    let mut sender = connection.clone().ready().await.unwrap();
    let (response, mut stream) = sender.send_request(head, false).unwrap();
    let prefix = lengthmax_transport::Prefix::of(request.len()).unwrap();
    send(&mut stream, [&prefix, request].concat().into(), true).await.unwrap();
    let (head, body) = response.await.unwrap().into_parts();
    if let Some(code) = Code::read(&head.headers) {
        return (code, Bytes::new());
    }
    let mut replies = Reader::new(body);
    let len = replies.prefix().await.unwrap().len;
    let reply = replies.take(len).await.unwrap();
    assert!(!replies.has_more().await.unwrap());
    (Code::read(&replies.trailers().await.unwrap().unwrap()).unwrap(), reply)
}

/// Holds a free port as Python does: bound, shared, and not listening.
fn reserve() -> (Socket, std::net::SocketAddr) {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&"127.0.0.1:0".parse::<std::net::SocketAddr>().unwrap().into()).unwrap();
    socket.set_reuse_port(true).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    (socket, address)
}

#[test]
fn a_panic_fails_one_call_on_either_thread_and_frees_what_it_held() {
    let handler = GrpcAnswerer::Native(new::<Buggy>);
    let methods = [("/Once", false), ("/Many", true)]
        .map(|(path, many)| (Rpc { path, many_requests: many, many_replies: many }, handler));
    let counters = Counters::new(1).unwrap();
    let listener =
        Listener::answering(&methods, Settings::for_tests(), counters, 0, vec![]).unwrap();
    listener.set_access(Access { tokens: vec![], admin_tokens: vec![], is_loopback: true });
    let ((_grpc_port, grpc), (_http_port, http)) = (reserve(), reserve());
    let (python_grpc, python_http) = Default::default();
    listener.start(Addresses { grpc, http, python_grpc, python_http }).unwrap();

    LocalRuntime::new().unwrap().block_on(async {
        let socket = TcpStream::connect(grpc).await.unwrap();
        let connection = client_handshake(socket, 1 << 20).await.unwrap();
        for path in ["/Once", "/Many"] {
            for (size, thread) in [(1, "listener"), (100_000, "large-work")] {
                assert_eq!(call(&connection, path, &vec![0; size]).await.0, Code::Internal);
                assert_eq!(
                    call(&connection, path, &vec![1; size]).await,
                    (Code::Ok, thread.into())
                );
            }
        }
    });
    assert!(listener.is_running());
    listener.drain(Duration::from_secs(60)).unwrap();
    assert_eq!((counters.calls(Code::Internal), counters.calls(Code::Ok)), (4, 4));
    assert_eq!([Stat::Calls, Stat::Streams, Stat::HeldBytes].map(|it| counters.total(it)), [0; 3]);
    let reported = listener.take_events().into_iter().map(|event| match event {
        Event::Panic { method, location } if location.contains("tests.rs") => method,
        _ => "something else",
    });
    assert!(reported.eq(["Once", "Once", "Many", "Many"]));
}

/// With Nagle's algorithm, a reply's last frame could wait 40 ms for the caller's acknowledgement.
#[test]
fn small_writes_are_sent_at_once() {
    LocalRuntime::new().unwrap().block_on(async {
        let port = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let _caller = TcpStream::connect(port.local_addr().unwrap()).await.unwrap();
        let accepted = port.accept().await.unwrap().0;
        let twin = socket2::SockRef::from(&accepted).try_clone().unwrap();
        assert!(!twin.tcp_nodelay().unwrap());
        let _socket = net::Socket::new(accepted, net::Connection::new());
        assert!(twin.tcp_nodelay().unwrap());
    });
}
