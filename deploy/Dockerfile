# One image for the scheduler, the workers and the client. From the repository's root:
#   docker build --file deploy/Dockerfile --tag REGISTRY/scdask:VERSION .
FROM python:3.11.14-slim-bookworm AS python

FROM python AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/scdask \
    && /opt/scdask/bin/pip install --no-cache-dir --constraint constraints.txt ".[s3]"

FROM python
RUN useradd --uid 10001 --no-create-home --home-dir /tmp scdask
COPY --from=build /opt/scdask /opt/scdask
# Nothing is written outside /tmp. Dask supplies the parallelism, so libraries get one thread.
ENV PATH=/opt/scdask/bin:$PATH \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/numba \
    NUMBA_NUM_THREADS=1 \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /tmp
CMD ["scdask", "--help"]
