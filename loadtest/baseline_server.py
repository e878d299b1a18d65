"""The grpc.aio servers that ours is compared with. Each prints its port, a free one on loopback.

`python baseline_server.py` is the most that grpc.aio can do: its handler neither reads the request
nor fills the reply. Given a tokenizer.json, it is a plain server around tokenizers 1.0.
"""

import sys

import grpc
import uvloop

from lengthmax.v1 import tokenizer_pb2 as pb

Handlers = dict[str, grpc.RpcMethodHandler]
unary = grpc.unary_unary_rpc_method_handler


def empty_handlers() -> Handlers:
    async def encode(request: bytes, context: object) -> bytes:
        return b""

    return {"Encode": unary(encode)}


def plain_handlers(path: str) -> Handlers:
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(path).compile()

    async def encode(request: pb.EncodeRequest, context: object) -> pb.EncodeResponse:
        return pb.EncodeResponse(ids=tokenizer.encode(request.text).ids)

    async def decode(request: pb.DecodeRequest, context: object) -> pb.DecodeResponse:
        return pb.DecodeResponse(text=tokenizer.decode(request.ids[:]))

    return {
        "Encode": unary(encode, pb.EncodeRequest.FromString, pb.EncodeResponse.SerializeToString),
        "Decode": unary(decode, pb.DecodeRequest.FromString, pb.DecodeResponse.SerializeToString),
    }


async def serve(handlers: Handlers) -> None:
    server = grpc.aio.server()
    server.add_registered_method_handlers("lengthmax.v1.Tokenizer", handlers)
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(port, flush=True)
    await server.wait_for_termination()


if __name__ == "__main__":
    uvloop.run(serve(plain_handlers(sys.argv[1]) if sys.argv[1:] else empty_handlers()))
