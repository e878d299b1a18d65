//! Every method that passes the gate, and who answers it.

use std::io;

use rustc_hash::FxHashMap;

use crate::api::{self, NewHandler};
use crate::counters::MAX_METHODS;
use crate::gate::{Method, Shape};
use crate::proto::{self, Rpc};

/// Where a method is served, and who may call it.
#[derive(Clone, Debug)]
pub struct Route {
    /// `/package.Service/Method`, or a path on the HTTP port.
    pub path: String,
    /// Its name in metrics and logs.
    pub label: String,
    /// Whether it is on the HTTP port, and not the gRPC one.
    pub is_http: bool,
    /// Which sides send several messages.
    pub shape: Shape,
    /// Whether it changes something, so that only an admin may call it.
    pub needs_admin: bool,
    /// Whether it stands outside the gate, and so is neither checked nor counted. HTTP only.
    pub is_open: bool,
}

/// Who answers a gRPC method: a handler in `api`, or Python.
#[derive(Clone, Copy)]
pub(crate) enum GrpcAnswerer {
    /// A handler whose requests name their vocabulary.
    Native(NewHandler),
    /// A handler of another project's API, for which a header chooses and reports the vocabulary.
    Adapter(NewHandler),
    Python,
}

/// Who answers an HTTP route. All the handlers on this port are adapters.
#[derive(Clone, Copy)]
pub(crate) enum HttpAnswerer {
    /// A handler of a POST, whose body may name the vocabulary.
    Post(NewHandler),
    /// A handler of a GET, whose query may name the vocabulary.
    Get(NewHandler),
    Python,
}

/// The gRPC methods that the listener answers.
pub(crate) const GRPC: &[(Rpc, GrpcAnswerer)] = {
    use {GrpcAnswerer::*, api::*, proto::lengthmax};
    &[
        (lengthmax::ENCODE, Native(new::<Encode>)),
        (lengthmax::ENCODE_BATCH, Native(new::<EncodeBatch>)),
        (lengthmax::ENCODE_STREAM, Native(new::<Encode>)),
        (lengthmax::ENCODE_CHAT, Native(new::<EncodeChat>)),
        (lengthmax::DECODE, Native(new::<Decode>)),
        (lengthmax::DECODE_STREAM, Native(new::<DecodeStream>)),
        (proto::tei::TOKENIZE, Adapter(new::<tei::Tokenize>)),
        (proto::tei::TOKENIZE_STREAM, Adapter(new::<tei::Tokenize>)),
        (proto::tei::DECODE, Adapter(new::<tei::Decode>)),
        (proto::tei::DECODE_STREAM, Adapter(new::<tei::Decode>)),
    ]
};

/// The path, label and handler of each HTTP route that the listener answers.
const HTTP: &[(&str, &str, HttpAnswerer)] = {
    use {HttpAnswerer::*, api::*};
    &[
        ("/tokenize", "http.tokenize", Post(new::<vllm::Tokenize>)),
        ("/detokenize", "http.detokenize", Post(new::<vllm::Detokenize>)),
        ("/v1/chat/completions/render", "http.render_chat", Post(new::<vllm::RenderChat>)),
        ("/v1/completions/render", "http.render_completion", Post(new::<vllm::RenderCompletion>)),
        ("/tokenizer_info", "http.tokenizer_info", Get(new::<vllm::TokenizerInfo>)),
        ("/v1/models", "http.models", Get(new::<vllm::Models>)),
    ]
};

/// The `package.Service` in a gRPC method's path.
pub(crate) fn service_of(path: &str) -> &str {
    path.split('/').nth(1).unwrap_or_default()
}

#[derive(Default)]
pub(crate) struct Routes {
    pub methods: Vec<Method>,
    /// By path: the index in `methods`, and who answers.
    grpc: FxHashMap<String, (usize, GrpcAnswerer)>,
    http: FxHashMap<String, (usize, HttpAnswerer)>,
    open_paths: Vec<String>,
}

impl Routes {
    pub fn new(grpc: &[(Rpc, GrpcAnswerer)], in_python: Vec<Route>) -> io::Result<Self> {
        let mut routes = Self::default();
        for &(Rpc { path, many_requests, many_replies }, answerer) in grpc {
            let name = path.rsplit('/').next().unwrap_or_default();
            // An adapter's label starts with its project, as in `tei.Decode`.
            let label = match (answerer, service_of(path).split_once('.')) {
                (GrpcAnswerer::Adapter(_), Some((project, _))) => format!("{project}.{name}"),
                _ => name.into(),
            };
            let number = routes.add_method(label, Shape::of(many_requests, many_replies), false);
            routes.grpc.insert(path.into(), (number, answerer));
        }
        for &(path, label, answerer) in HTTP {
            let number = routes.add_method(label.into(), Shape::Unary, false);
            routes.http.insert(path.into(), (number, answerer));
        }
        for Route { path, label, is_http, shape, needs_admin, is_open } in in_python {
            if is_open {
                routes.open_paths.push(path);
                continue;
            }
            let number = routes.add_method(label, shape, needs_admin);
            if is_http {
                routes.http.insert(path, (number, HttpAnswerer::Python));
            } else {
                routes.grpc.insert(path, (number, GrpcAnswerer::Python));
            }
        }
        if routes.methods.len() > MAX_METHODS {
            return Err(io::Error::other(format!("there is room for {MAX_METHODS} methods")));
        }
        Ok(routes)
    }

    pub fn grpc(&self, path: &str) -> Option<(&Method, GrpcAnswerer)> {
        self.grpc.get(path).map(|&(number, answerer)| (&self.methods[number], answerer))
    }

    pub fn http(&self, path: &str) -> Option<(&Method, HttpAnswerer)> {
        self.http.get(path).map(|&(number, answerer)| (&self.methods[number], answerer))
    }

    /// Whether Python answers a GET of this path for anybody.
    pub fn is_open(&self, path: &str) -> bool {
        self.open_paths.iter().any(|open| open == path)
    }

    pub fn has_service(&self, name: &str) -> bool {
        self.grpc.keys().any(|path| service_of(path) == name)
    }

    /// Returns the method's number.
    fn add_method(&mut self, label: String, shape: Shape, needs_admin: bool) -> usize {
        let number = self.methods.len();
        self.methods.push(Method { number, label, shape, needs_admin });
        number
    }
}
