"""What a replica tells of itself: metrics for Prometheus, and reports for the other replicas."""
