"""The gRPC and HTTP server.

`supervisor` makes the `replica`, which claims the ports, and runs a `worker` in each process.
A worker has these parts:

- `listener` runs the Rust listener, which owns both ports and answers Encode and Decode itself.
- `control` answers what the listener passes on: jobs, vocabularies, Stats and the playground.
- `store` holds the vocabularies, and `jobs` trains new ones. Both live in the state folder.
- `metrics` turns the counters of all workers into what Prometheus scrapes.
"""
