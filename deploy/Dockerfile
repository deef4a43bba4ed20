FROM python:3.11-slim
COPY pyproject.toml constraints.txt README.md /source/
COPY streams /source/streams
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source && rm -r /source
USER 65534:65534
EXPOSE 8080
ENTRYPOINT ["fundwarden"]
CMD ["serve"]
