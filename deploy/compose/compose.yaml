# The server and a Prometheus that watches it, published on this machine's loopback only:
#   docker compose -f deploy/compose/compose.yaml up --build
name: lengthmax

services:
  lengthmax:
    build: ../..
    environment:
      # Taken from your shell, if set there. Training and swaps need the first.
      - LENGTHMAX_ADMIN_TOKEN
      - LENGTHMAX_TOKEN
      - LENGTHMAX_WORKERS
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:8051:8051
    volumes:
      - state:/var/lib/lengthmax
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    init: true
    stop_grace_period: 30s
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    # The alerts are written once, as the `spec` of the operator's PrometheusRule.
    entrypoint: [/bin/sh, -c]
    command:
      - >-
        sed '1,/^spec:/d' /etc/prometheus/alerts.yaml > /prometheus/rules.yaml &&
        exec prometheus --config.file=/etc/prometheus/prometheus.yaml
        --storage.tsdb.path=/prometheus/data --web.listen-address=0.0.0.0:9090
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yaml:ro
      - ../monitoring/alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - metrics:/prometheus
    restart: unless-stopped

volumes:
  state:
  metrics:
