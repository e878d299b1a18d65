//! A listener on loopback answers the same however requests are framed or compressed, and never
//! with an internal error.

#![no_main]

#[allow(dead_code)]
#[rustfmt::skip]
#[path = "../../listener/src/proto/generated.rs"]
mod proto;

use std::io::Read;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use flate2::Compression;
use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};
use h2::client::SendRequest;
use lengthmax_core::{Rule, Vocabulary};
use lengthmax_listener::{Access, Addresses, Counters, Event, Listener, Settings, Status};
use lengthmax_tokenizer::Tokenizer;
use lengthmax_transport::{Code, Reader, client_handshake, request_head};
use proto::{Rpc, lengthmax, tei};
use socket2::{Domain, Socket, Type};
use tokio::net::TcpStream;
use tokio::runtime::LocalRuntime;

const METHODS: [Rpc; 10] = [
    lengthmax::ENCODE,
    lengthmax::ENCODE_BATCH,
    lengthmax::ENCODE_STREAM,
    lengthmax::ENCODE_CHAT,
    lengthmax::DECODE,
    lengthmax::DECODE_STREAM,
    tei::TOKENIZE,
    tei::TOKENIZE_STREAM,
    tei::DECODE,
    tei::DECODE_STREAM,
];
const BETWEEN_REQUESTS: u8 = 0xFE;
/// Repeats carry a request past the size that is inflated on the listener's thread, and past this.
const MAX_MESSAGE_BYTES: usize = 100_000;
const MOST_FRAMES: usize = 32;

thread_local!(static SERVER: &'static Server = Box::leak(Box::new(Server::start())));

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let &[method, setting, frame_bytes, ref data @ ..] = data else { return };
    let method = METHODS[usize::from(method) % METHODS.len()].path;
    let encoding = if setting % 3 == 0 { "gzip" } else { "deflate" };
    let (mut plain, mut packed) = (Vec::new(), Vec::new());
    if setting < 0x40 {
        (plain, packed) = (data.into(), data.into());
    } else {
        let repeats = if setting == 0xFF { usize::from(frame_bytes) } else { 1 };
        for (number, request) in data.splitn(4, |&byte| byte == BETWEEN_REQUESTS).enumerate() {
            let request = request.repeat(if number == 0 { repeats } else { 1 });
            put_message(&mut plain, false, &request);
            match setting >> number & 1 {
                0 => put_message(&mut packed, false, &request),
                _ => put_message(&mut packed, true, &compressed(&request, setting)),
            }
        }
    }
    let frame_bytes = usize::from(frame_bytes).max(1 + packed.len() / MOST_FRAMES);
    let call = |body, size| SERVER.with(|server| server.call(method, encoding, body, size));
    let expected = call(&plain, usize::MAX);
    assert_ne!(expected.0, Code::Internal);
    assert_eq!(call(&packed, frame_bytes), expected);
});

fn put_message(body: &mut Vec<u8>, is_compressed: bool, message: &[u8]) {
    body.push(is_compressed.into());
    body.extend((message.len() as u32).to_be_bytes());
    body.extend(message);
}

fn compressed(plain: &[u8], setting: u8) -> Vec<u8> {
    let (level, mut packed) = (Compression::fast(), Vec::new());
    let done = match setting % 3 {
        0 => GzEncoder::new(plain, level).read_to_end(&mut packed),
        1 => ZlibEncoder::new(plain, level).read_to_end(&mut packed),
        _ => DeflateEncoder::new(plain, level).read_to_end(&mut packed),
    };
    done.map(|_| packed).unwrap()
}

struct Server {
    listener: Listener,
    runtime: LocalRuntime,
    connection: SendRequest<Bytes>,
}

impl Server {
    fn start() -> Self {
        let listener = Listener::new(settings(), Counters::new(1).unwrap(), 0, vec![]).unwrap();
        listener.set_access(Access { tokens: vec![], admin_tokens: vec![], is_loopback: true });
        let vocabulary = Vocabulary::new(["one of", " the", "né"], &["<s>".into()], Rule::Longest);
        let tokenizer = Tokenizer::from_vocabulary(vocabulary.unwrap()).unwrap();
        let source = "{% for m in messages %}<s>{{ m.content }}{% endfor %}{{ tools|tojson }}";
        let tokenizer = tokenizer.with_chat_template(source.into(), Default::default()).unwrap();
        let names = [(String::new(), tokenizer.id().into())].into();
        listener.set_vocabularies(&names, vec![Arc::new(tokenizer)]);

        let ((_grpc_port, grpc), (_http_port, http)) = (reserve(), reserve());
        let (python_grpc, python_http) = Default::default();
        listener.start(Addresses { grpc, http, python_grpc, python_http }).unwrap();
        let runtime = LocalRuntime::new().unwrap();
        let connection = runtime.block_on(async {
            let socket = TcpStream::connect(grpc).await.unwrap();
            socket.set_nodelay(true).unwrap();
            client_handshake(socket, 1 << 20).await.unwrap()
        });
        Self { listener, runtime, connection }
    }

    /// The status and the replies.
    fn call(&self, method: &str, encoding: &str, body: &[u8], size: usize) -> (Code, Vec<Bytes>) {
        let mut head = request_head(format!("http://fuzz{method}").parse().unwrap());
        head.headers_mut().insert("grpc-encoding", encoding.parse().unwrap());
        let call = async {
            let mut sender = self.connection.clone().ready().await.unwrap();
            let (response, mut stream) = sender.send_request(head, false).unwrap();
            for frame in body.chunks(size) {
                stream.send_data(Bytes::copy_from_slice(frame), false).unwrap();
            }
            stream.send_data(Bytes::new(), true).unwrap();
            let (head, body) = response.await.unwrap().into_parts();
            let (mut reader, mut replies) = (Reader::new(body), Vec::new());
            if let Some(code) = Code::read(&head.headers) {
                return (code, replies);
            }
            while reader.has_more().await.unwrap() {
                let len = reader.prefix().await.unwrap().len;
                replies.push(reader.take(len).await.unwrap());
            }
            (Code::read(&reader.trailers().await.unwrap().unwrap()).unwrap(), replies)
        };
        self.runtime.block_on(async {
            tokio::select! {
                outcome = call => outcome,
                outcome = self.stand_in_for_python() => outcome,
            }
        })
    }

    async fn stand_in_for_python<T>(&self) -> T {
        loop {
            self.listener.beat();
            for event in self.listener.take_events() {
                if let Event::Question(question) = event {
                    question.answer(Err(Status::new(Code::NotFound, "no such vocabulary")));
                }
            }
            tokio::task::yield_now().await;
            std::thread::yield_now();
        }
    }
}

/// Holds a free port as Python does: bound, shared, and not listening.
fn reserve() -> (Socket, SocketAddr) {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    socket.set_reuse_port(true).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    (socket, address)
}

fn settings() -> Settings {
    let time_limit = Duration::from_secs(365 * 24 * 3600);
    Settings {
        encode_threads: 1,
        max_model_len: None,
        parse_special_tokens: false,
        sanitize_control_tokens: false,
        chat_cache_bytes: 1 << 16,
        max_message_bytes: MAX_MESSAGE_BYTES,
        max_reply_bytes: 1 << 20,
        max_batch_size: 100,
        max_calls: 2,
        max_streams: 2,
        max_connections: 2,
        max_bytes_in_flight: 16 << 20,
        read_timeout: time_limit,
        idle_timeout: time_limit,
        max_connection_age: time_limit,
        logs_calls: false,
    }
}
