# Build from the top of the checkout: docker build -f deploy/Dockerfile .
FROM python:3.13.11-slim-trixie AS base

FROM base AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
COPY requirements/runtime.txt /runtime.txt
RUN python -m venv /opt/hubbub \
    && /opt/hubbub/bin/pip install --require-hashes --no-deps -r /runtime.txt
COPY requirements/build.txt /build.txt
RUN python -m venv /builder \
    && /builder/bin/pip install --require-hashes --no-deps -r /build.txt
# hatch_build.py fetches the browser libraries of package-lock.json, with a Node.js of its own
# that stays in this stage. Naming what to copy keeps a trial in the checkout out of the build.
WORKDIR /source
COPY pyproject.toml README.md LICENSE hatch_build.py package.json package-lock.json ./
COPY broker_config broker_config
COPY hubbub hubbub
COPY phone_sim phone_sim
COPY provider provider
COPY sensor_node sensor_node
COPY testbed testbed
RUN /builder/bin/pip wheel --no-deps --no-build-isolation --wheel-dir /wheels /source \
    && /opt/hubbub/bin/pip install --no-deps /wheels/*.whl

FROM base
# A new volume takes the owner and the mode of the folder that it is first mounted on.
RUN groupadd --gid 10001 hubbub \
    && useradd --uid 10001 --gid 10001 --home-dir /tmp --no-create-home hubbub \
    && install -d -o 10001 -g 10001 -m 700 /trial /logins \
        /volumes/mosquitto /volumes/prometheus /volumes/grafana /volumes/caddy /volumes/postgres
COPY --from=build /opt/hubbub /opt/hubbub
ENV PATH=/opt/hubbub/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /trial
CMD ["hubbub", "serve"]
