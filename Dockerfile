FROM python:3.12-slim

COPY pyproject.toml constraints.txt README.md /source/
COPY flows /source/flows
COPY graphops /source/graphops
COPY optim /source/optim
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source[dask]" \
    && rm -r /source \
    && useradd --create-home clearing \
    && install --directory --owner clearing /data /bank

USER clearing
# The installed package is read-only, so compiled kernels are kept with the data.
ENV CLEARING_HOME=/data PREFECT_HOME=/data/prefect NUMBA_CACHE_DIR=/data/kernels
WORKDIR /data
CMD ["clearing", "serve"]
