# Build from the top of the checkout: docker build -f deploy/Dockerfile .
FROM python:3.13.11-slim-trixie AS base

FROM base AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
COPY requirements/runtime.txt /runtime.txt
RUN python -m venv /opt/hubbub \
    && /opt/hubbub/bin/pip install --require-hashes --no-deps -r /runtime.txt
# The wheel's build brings its own Node.js for the browser libraries, and leaves it in this stage.
COPY . /source
RUN /opt/hubbub/bin/pip install --no-deps /source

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
