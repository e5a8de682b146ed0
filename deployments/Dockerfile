# NOT RUN: the project's tests neither build this image nor start it.
# One image for Ray's head, Ray's workers and the Prefect worker. From the top of the repository:
#   docker build -f deployments/Dockerfile -t volmill:0.2.0 .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/* \
    && pip install --no-cache-dir uv \
    && useradd --create-home --uid 1000 volmill \
    && install --directory --owner volmill /srv/volmill

WORKDIR /opt/volmill
COPY pyproject.toml uv.lock README.md ./
COPY src src
# KubeRay needs the dashboard agent, which comes with Ray's default extra.
RUN uv sync --locked --no-dev --no-editable --extra s3 --compile-bytecode --no-cache \
    && uv pip install --compile-bytecode --no-cache "ray[default]==$(.venv/bin/python -c 'import ray; print(ray.__version__)')" \
    && ln -s /opt/volmill/.venv/bin/ray /opt/volmill/.venv/bin/prefect /opt/volmill/.venv/bin/volmill /usr/local/bin/

USER volmill
WORKDIR /srv/volmill
# Without this file Ray probes cloud metadata addresses.
RUN echo "{}" > ~/ray_bootstrap_config.yaml
