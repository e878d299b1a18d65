"""Servers to compare with, on the same grpcio and event loop as ours."""
