# From the project's root: docker build --file deploy/Dockerfile --tag ies-dispatch:0.2.0 .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/ies-dispatch \
    && /opt/ies-dispatch/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN groupadd --gid 10001 ies-dispatch \
    && useradd --uid 10001 --gid 10001 --no-create-home --shell /usr/sbin/nologin ies-dispatch \
    && install --directory --owner 10001 --group 10001 /var/lib/ies-dispatch
COPY --from=build /opt/ies-dispatch /opt/ies-dispatch
ENV PATH=/opt/ies-dispatch/bin:$PATH
ENV IES_STATE_DIR=/var/lib/ies-dispatch
# A container's own loopback cannot be reached. Publish the port with care: it has no login.
ENV IES_HTTP_HOST=0.0.0.0
ENV IES_HTTP_PORT=9750
ENV IES_LOG_FORMAT=json
USER 10001:10001
VOLUME /var/lib/ies-dispatch
EXPOSE 9750
HEALTHCHECK --start-period=2m CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['IES_HTTP_PORT'])); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["ies-dispatch"]
CMD ["run"]
