FROM rust:1.95-slim-bookworm AS rust

FROM python:3.13-bookworm AS build
COPY --from=rust /usr/local/cargo /usr/local/cargo
COPY --from=rust /usr/local/rustup /usr/local/rustup
ENV CARGO_HOME=/usr/local/cargo \
    RUSTUP_HOME=/usr/local/rustup \
    PATH=/usr/local/cargo/bin:$PATH
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY engine engine
COPY service service
# For example --build-arg EXTRAS=parquet,ray
ARG EXTRAS=""
RUN python -m venv /opt/lengthmax \
    && /opt/lengthmax/bin/pip install --no-cache-dir ".${EXTRAS:+[$EXTRAS]}"

FROM python:3.13-slim-bookworm
RUN groupadd --gid 10001 lengthmax \
    && useradd --uid 10001 --gid 10001 --home-dir /tmp --no-log-init lengthmax \
    && install -d -o 10001 -g 10001 /var/lib/lengthmax
COPY --from=build /opt/lengthmax /opt/lengthmax
ENV PATH=/opt/lengthmax/bin:$PATH \
    LENGTHMAX_HOST=0.0.0.0 \
    LENGTHMAX_HTTP_PORT=8051 \
    LENGTHMAX_STATE_DIR=/var/lib/lengthmax
USER 10001:10001
EXPOSE 50051 8051
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import os, http.client as h; c = h.HTTPConnection('127.0.0.1', int(os.environ['LENGTHMAX_HTTP_PORT'])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["lengthmax"]
CMD ["serve"]
