FROM python:3.11-slim-bookworm AS base
ENV PATH=/opt/forecache/bin:$PATH PYTHONUNBUFFERED=1 PIP_NO_CACHE_DIR=1
# Code for any processor of the architecture. numba would compile again on one that differs from the builder's.
ENV NUMBA_CPU_NAME=generic

FROM base AS build
WORKDIR /build
COPY requirements.lock ./
RUN python -m venv /opt/forecache && pip install --requirement requirements.lock
COPY pyproject.toml README.md LICENSE ./
COPY service service
# service/forecache/traffic links into it.
COPY clients/python clients/python
RUN pip install --no-deps . && forecache compile

# nginx, its agent and the programs of the demo, for the demo profile of docker-compose.yml.
FROM base AS demo
RUN apt-get update && apt-get install --yes --no-install-recommends nginx && rm -r /var/lib/apt/lists/*
WORKDIR /build
COPY requirements.lock ./
COPY clients/python client
RUN python -m venv /opt/forecache && pip install --constraint requirements.lock ./client
COPY deploy/nginx/attach.conf deploy/demo/nginx.conf /etc/nginx/
COPY deploy/demo /demo
RUN rm -f /var/log/nginx/* && install --owner www-data /dev/null /run/nginx.pid \
    && install --directory --owner www-data /var/cache/site /var/lib/forecache-edge /var/lib/nginx /var/log/nginx
WORKDIR /demo
USER www-data

FROM base AS service
COPY --from=build /opt/forecache /opt/forecache
RUN useradd --uid 10001 --no-create-home forecache && install --directory --owner forecache /data
USER 10001
ENV FORECACHE_HOST=0.0.0.0 FORECACHE_PORT=8000 FORECACHE_LOG_FORMAT=json FORECACHE_STORE=sqlite:////data/forecache.db
# The root filesystem may be read-only, given a /tmp.
ENV HOME=/tmp
EXPOSE 8000
HEALTHCHECK --interval=5s --timeout=4s --start-period=60s CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['FORECACHE_PORT']), timeout=3); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["forecache"]
CMD ["serve"]
