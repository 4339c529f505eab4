# Any Debian-like image with `python` 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.13-slim

FROM $BASE_IMAGE AS build
RUN python -m venv /opt/sbgia
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY engine engine
COPY service service
# For a package mirror. Neither these nor its certificates reach the final image.
ARG PIP_INDEX_URL
ARG PIP_EXTRA_INDEX_URL
ARG PIP_TRUSTED_HOST
ARG PIP_DEFAULT_TIMEOUT
RUN --mount=type=secret,id=pip-cert \
    if [ -s /run/secrets/pip-cert ]; then export PIP_CERT=/run/secrets/pip-cert; fi; \
    /opt/sbgia/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM $BASE_IMAGE
RUN useradd --uid 10001 --create-home sbgia
COPY --from=build /opt/sbgia /opt/sbgia
USER 10001
WORKDIR /home/sbgia
# numba keys its cache on the CPU. It stays writable, so that a host unlike the build machine
# compiles once per container and keeps its own vector instructions.
ENV PATH=/opt/sbgia/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/home/sbgia/kernels \
    SBGIA_DATA_DIR=/home/sbgia/data
RUN ["mkdir", "kernels", "data"]
RUN ["python", "-c", "from sbgia.warm_up import warm_up; warm_up()"]
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=10s --start-period=2m CMD ["python", "-c", \
    "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/ready', timeout=5)"]
CMD ["sbgia", "serve", "--host", "0.0.0.0", "--port", "8000"]
