# Built from the top of the repository: docker build -f deploy/Dockerfile -t fundwarden:0.1.0 .
FROM python:3.11-slim AS build
COPY pyproject.toml constraints.txt README.md /source/
COPY streams /source/streams
RUN python -m venv --without-pip /opt/fundwarden \
    && pip --python /opt/fundwarden/bin/python install --no-cache-dir \
        --constraint /source/constraints.txt /source

FROM python:3.11-slim
COPY --from=build /opt/fundwarden /opt/fundwarden
ENV PATH=/opt/fundwarden/bin:$PATH
# A new volume takes its owner from here. Prometheus runs as the same user.
RUN install -d -o 65534 -g 65534 -m 700 /var/lib/fundwarden/tokens /var/lib/fundwarden/scrape
USER 65534:65534
# The one folder that can be written when the root is read-only.
WORKDIR /tmp
EXPOSE 8080
# For the default port, without TLS. Unlike urllib, http.client ignores any proxy that is set.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8080); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["fundwarden"]
CMD ["serve"]
