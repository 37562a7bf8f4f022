# From the project's root: docker build -f deploy/docker/Dockerfile -t rescheduler .

FROM python:3.11-slim AS base
# Kernels are compiled into the image, for any processor of its architecture.
ENV PATH=/opt/rescheduler/bin:$PATH \
    NUMBA_CACHE_DIR=/opt/rescheduler/kernels \
    NUMBA_CPU_NAME=generic

FROM base AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY rescheduler rescheduler
COPY scenarios scenarios
RUN python -m venv /opt/rescheduler \
    && /opt/rescheduler/bin/pip install --no-cache-dir -c constraints.txt '.[gtfs]'
RUN python -I -c 'import rescheduler.dispatch as dispatch; dispatch.compile_kernels()'

FROM base
COPY --from=build /opt/rescheduler /opt/rescheduler
RUN useradd --uid 10001 --no-create-home rescheduler \
    && install -d -o rescheduler /var/lib/rescheduler
USER 10001
ENV RESCHEDULER_STATE=/var/lib/rescheduler \
    RESCHEDULER_HTTP_PORT=8642
VOLUME /var/lib/rescheduler
HEALTHCHECK --start-period=30s \
    CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8642/healthz')"]
ENTRYPOINT ["rescheduler"]
CMD ["serve", "junction"]
