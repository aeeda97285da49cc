# From the top of the checkout: docker build -f deploy/Dockerfile -t forecaster:0.4.0 .
FROM python:3.11-slim

COPY pyproject.toml README.md LICENSE /src/
COPY forecaster /src/forecaster
RUN pip install --no-cache-dir '/src[follow,notify,registry]' \
    && rm -r /src \
    && useradd --uid 10001 forecaster \
    && install -d -o forecaster /var/cache/forecaster /var/lib/forecaster

# numba keys its cache by processor, and compiles again on a different one, so the folder must stay writable.
ENV NUMBA_CACHE_DIR=/var/cache/forecaster \
    FORECASTER_HTTP=0.0.0.0:9464 \
    FORECASTER_LOG_FORMAT=json
USER 10001
RUN python -m forecaster.services.worker.warmup

EXPOSE 9464
HEALTHCHECK --start-period=2m CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:9464/healthz')"]
ENTRYPOINT ["forecaster"]
CMD ["serve"]
