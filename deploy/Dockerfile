FROM python:3.11-slim
COPY pyproject.toml constraints.txt README.md /source/
COPY streams /source/streams
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source && rm -r /source
# A new volume takes its owner from here. Prometheus runs as the same user.
RUN install -d -o 65534 -g 65534 -m 700 /var/lib/fundwarden/tokens /var/lib/fundwarden/scrape
USER 65534:65534
EXPOSE 8080
ENTRYPOINT ["fundwarden"]
CMD ["serve"]
