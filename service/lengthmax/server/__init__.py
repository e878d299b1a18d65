"""The gRPC and HTTP server.

`supervisor` claims the ports and runs the workers, and `app` is one worker. A call enters through
`rpc` or `web`, passes the `guard`, and is answered by a handler such as those in `encode`.
"""
