"""What the baseline servers share."""

import grpc
import uvloop


def serve(handlers: dict[str, grpc.RpcMethodHandler]) -> None:
    """Serve `handlers` under our service's name on a free loopback port, which is printed."""

    async def main() -> None:
        server = grpc.aio.server()
        server.add_registered_method_handlers("lengthmax.v1.Tokenizer", handlers)
        port = server.add_insecure_port("127.0.0.1:0")
        await server.start()
        print(port, flush=True)
        await server.wait_for_termination()

    uvloop.run(main())
