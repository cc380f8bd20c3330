# diht/deploy/Dockerfile is the same file: the wheel carries it, for `diht split --compose`.
# Any Debian or Ubuntu image that has Python 3.11 or later, or can install it.
ARG BASE_IMAGE=debian:12-slim

# Settings come first: without BuildKit, each step takes longer the more files there are.
FROM ${BASE_IMAGE} AS system
# PEM text, for a network whose proxy signs downloads with an authority of its own.
ARG EXTRA_CA=
ENV PATH=/opt/diht/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /node
ENTRYPOINT ["diht"]
RUN { python3 -c 'import ensurepip' 2>/dev/null || { \
      apt-get update \
      && DEBIAN_FRONTEND=noninteractive \
         apt-get install -y --no-install-recommends ca-certificates python3-venv \
      && rm -rf /var/lib/apt/lists/*; }; } \
    && python3 -m venv /opt/diht && useradd --uid 10001 --no-create-home diht \
    && printf '%s\n' "$EXTRA_CA" | cat /etc/ssl/certs/ca-certificates.crt - > /opt/diht/trusted.pem \
    && pip config --site set global.cert /opt/diht/trusted.pem

# A stage of its own, so that the libraries are installed again only when their list changes.
FROM system AS source
COPY . /source
RUN pip install --no-deps --no-warn-script-location --prefix /built /source \
    && python -c "import tomllib; \
project = tomllib.load(open('/source/pyproject.toml', 'rb'))['project']; \
print(*sorted(project['dependencies'] + project['optional-dependencies']['watch']), sep='\n')" \
    > /requirements.txt

FROM system
COPY --from=source /requirements.txt /opt/diht/
RUN pip install --no-compile -r /opt/diht/requirements.txt \
    && { python -m compileall -qq -j 0 -x /tests/ /opt/diht/lib || true; }
USER 10001:10001
COPY --from=source /built /opt/diht
