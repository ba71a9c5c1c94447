FROM python:3.11-slim

# The compiler is optional: it speeds up tomography and TV.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev redis-server \
    && rm -r /var/lib/apt/lists/*
# Name an index with torch's CPU builds here for an image without the GPU libraries.
ARG PIP_EXTRA_INDEX_URL
COPY requirements.txt /source/
RUN pip install --no-cache-dir --only-binary :all: --requirement /source/requirements.txt
COPY . /source
RUN pip install --no-cache-dir --no-deps /source

RUN useradd --uid 10001 --create-home bpinn \
    && install --directory --owner bpinn /var/lib/bpinn /var/lib/bpinn/blobs
USER 10001
WORKDIR /var/lib/bpinn

ENV BPINN_DATA=/var/lib/bpinn
ENV BPINN_HOST=0.0.0.0
ENV BPINN_PORT=8000
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import httpx, os; httpx.get(f'http://127.0.0.1:{os.environ[\"BPINN_PORT\"]}/healthz', trust_env=False).raise_for_status()"]
ENTRYPOINT ["bpinn"]
CMD ["serve"]
