# Build with docker/build.sh, or with BuildKit: docker build -t hybrid-stokes .
# Run with: docker run --rm -v "$PWD":/data hybrid-stokes solve case.toml

# Any Debian or Ubuntu whose Python is 3.12 or newer, on x86-64.
ARG BASE=docker.io/library/debian:trixie-slim
FROM ${BASE}

# Elsewhere pip would fail, and not say why.
RUN [ "$(uname -m)" = x86_64 ] \
 || { echo "DOLFINx has a wheel for x86-64 only. Build with --platform linux/amd64." >&2; exit 1; }

# FFCx compiles forms at run time, so the compiler and Python's headers stay.
RUN apt-get update \
 && apt-get install --yes --no-install-recommends \
    ca-certificates gcc libc6-dev python3-dev python3-venv tini \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/*

ENV PATH=/opt/venv/bin:$PATH \
    HOME=/tmp \
    XDG_CACHE_HOME=/opt/cache \
    MPLCONFIGDIR=/opt/cache/matplotlib

# The checkout stays too, for its demos and tests. The secret is an optional CA bundle for pip.
COPY . /opt/hybrid-stokes
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
 && python3 -m venv /opt/venv \
 && pip install --no-cache-dir --editable "/opt/hybrid-stokes[meshio]" pytest \
 && python -I /opt/hybrid-stokes/hybrid_stokes/support/mpi_first.py \
 && python -m compileall -q /opt/hybrid-stokes/hybrid_stokes \
 && python /opt/hybrid-stokes/docker/precompile.py \
 && mkdir /data \
 && chmod -R a+rX /opt/hybrid-stokes \
 && chmod -R a+rwX /opt/cache /data \
 && rm -rf /tmp/*

# docker/build.sh passes the builder's own numbers, so that results are theirs with no --user.
ARG USER_ID=1000
ARG GROUP_ID=1000
USER ${USER_ID}:${GROUP_ID}
WORKDIR /data
# As process 1, Python would ignore `docker stop`. tini passes the signal on.
ENTRYPOINT ["/usr/bin/tini", "-s", "--", "/bin/sh", "/opt/hybrid-stokes/docker/entrypoint.sh"]
CMD ["--help"]
