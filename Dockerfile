# docker build -t paper-repro .
# mkdir -p results && docker run --rm --user "$(id -u)" -v "$PWD/results:/results" paper-repro
ARG BASE=debian:12-slim
FROM ${BASE}

# The environment comes first, so that a change of the code does not rebuild PETSc.
ENV PAPER_REPRO_CACHE=/opt/environments
COPY run /opt/paper_repro/run
COPY environment /opt/paper_repro/environment
RUN PIP_NO_CACHE_DIR=1 /opt/paper_repro/run true \
    && apt-get clean && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 referee \
    && install -d -o referee /results

COPY . /opt/paper_repro

# Compiled kernels go where any --user can write.
ENV HOME=/tmp \
    PYOP2_CACHE_DIR=/tmp/kernels/pyop2 \
    FIREDRAKE_TSFC_KERNEL_CACHE_DIR=/tmp/kernels/tsfc
USER referee
WORKDIR /results
ENTRYPOINT ["/opt/paper_repro/run"]
CMD ["paper-repro", "all", "--output", "/results"]
