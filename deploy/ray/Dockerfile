# docker build --tag lengthmax --build-arg EXTRAS=parquet,ray .
# docker build --tag lengthmax-ray deploy/ray
ARG BASE=lengthmax
FROM ${BASE}
USER 0
# KubeRay submits jobs through Ray's dashboard, and probes its pods with wget.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/* \
    && pip install --no-cache-dir "ray[default]==2.61.0"
USER 10001:10001
# KubeRay starts Ray from a login shell, which would drop the image's PATH.
COPY path.sh /etc/profile.d/lengthmax.sh
HEALTHCHECK NONE
ENTRYPOINT []
CMD ["bash"]
