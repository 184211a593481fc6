# On Firedrake's own image, which spares the build:
#   docker build --build-arg BASE=firedrakeproject/firedrake-vanilla-default:2026.10.0 -t paper-repro .
# Or on Debian, with the locked environment:
#   docker build -t paper-repro .
# mkdir -p results && docker run --rm --user "$(id -u)" -v "$PWD/results:/results" paper-repro
ARG BASE=debian:12-slim
FROM ${BASE}
USER root

# The environment comes first, so that a change of the code does not rebuild PETSc. Of the package,
# ./run needs only the two files that check the installation.
ENV PAPER_REPRO_CACHE=/opt/environments
COPY run environment.yml /opt/paper_repro/
COPY environment /opt/paper_repro/environment
COPY paper_repro/__init__.py paper_repro/installation.py /opt/paper_repro/paper_repro/
RUN PIP_NO_CACHE_DIR=1 /opt/paper_repro/run pytest --version \
    && apt-get clean && rm -rf /var/lib/apt/lists/* \
    && { getent passwd 1000 || useradd --uid 1000 referee; } \
    && install -d -o 1000 /results

COPY . /opt/paper_repro

# Compiled kernels stay in the mounted folder, for the next container.
ENV HOME=/tmp \
    PYOP2_CACHE_DIR=/results/.kernels/pyop2 \
    FIREDRAKE_TSFC_KERNEL_CACHE_DIR=/results/.kernels/tsfc
USER 1000
WORKDIR /results
ENTRYPOINT ["/opt/paper_repro/run"]
CMD ["paper-repro", "all", "--output", "/results"]
