"""What one would write in an afternoon: grpc.aio around tokenizers 1.0.

Usage: python -m baselines.plain TOKENIZER_JSON
"""

import sys

import grpc
from tokenizers import CompiledTokenizer, Tokenizer

from baselines.serving import serve
from lengthmax.v1 import tokenizer_pb2 as pb


def handlers(tokenizer: CompiledTokenizer) -> dict[str, grpc.RpcMethodHandler]:
    async def encode(request: pb.EncodeRequest, context: object) -> pb.EncodeResponse:
        return pb.EncodeResponse(ids=tokenizer.encode(request.text).ids)

    async def decode(request: pb.DecodeRequest, context: object) -> pb.DecodeResponse:
        return pb.DecodeResponse(text=tokenizer.decode(request.ids[:]))

    unary = grpc.unary_unary_rpc_method_handler
    return {
        "Encode": unary(encode, pb.EncodeRequest.FromString, pb.EncodeResponse.SerializeToString),
        "Decode": unary(decode, pb.DecodeRequest.FromString, pb.DecodeResponse.SerializeToString),
    }


if __name__ == "__main__":
    serve(handlers(Tokenizer.from_file(sys.argv[1]).compile()))
