FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY authserver authserver
RUN python -m venv /opt/authserver \
    && /opt/authserver/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/authserver /opt/authserver
# A new volume takes its owner and mode from this folder.
RUN install -d -o 10001 -g 10001 -m 700 /data
ENV PATH=/opt/authserver/bin:$PATH \
    AUTHSERVER_DATA_DIR=/data
# Numeric, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
# http.client, as urllib would send the request to a proxy named in the environment.
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client, sys; probe = http.client.HTTPConnection('127.0.0.1', 8000, timeout=4); probe.request('GET', '/health/ready'); sys.exit(probe.getresponse().status != 200)"]
ENTRYPOINT ["authserver"]
CMD ["serve", "--host", "0.0.0.0"]
