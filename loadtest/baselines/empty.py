"""The most that grpc.aio can do: a handler that neither reads its request nor fills its reply."""

import grpc

from baselines.serving import serve


async def encode(request: bytes, context: grpc.aio.ServicerContext) -> bytes:
    return b""


if __name__ == "__main__":
    serve({"Encode": grpc.unary_unary_rpc_method_handler(encode)})
