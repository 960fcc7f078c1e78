# Build from the repository's root. compose.yaml chooses the CPU or the CUDA build of torch.
FROM python:3.11-slim

# torch's CUDA wheels bring their own libraries, so the host needs only a driver.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
RUN pip install --no-cache-dir --upgrade pip \
    && pip install --no-cache-dir --index-url "$TORCH_INDEX" torch torchvision

# On a GPU torch hands some products to Triton, which builds its launcher with a C compiler.
RUN case "$TORCH_INDEX" in */cpu) ;; *) apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev && rm -r /var/lib/apt/lists ;; esac

COPY pyproject.toml README.md LICENSE /build/
COPY conf /build/conf
COPY src /build/src
RUN pip install --no-cache-dir "/build[mesh]" && rm -r /build

# The user has the ids of the host's, so that what it writes to outputs/ belongs to them.
ARG UID=1000
ARG GID=1000
RUN groupadd --non-unique --gid "$GID" flow \
    && useradd --non-unique --create-home --uid "$UID" --gid "$GID" flow \
    && install -d -o flow -g "$GID" /home/flow/.cache /home/flow/outputs
# With root's id, the name flow would be given root's home.
ENV HOME=/home/flow
USER flow
WORKDIR /home/flow

ENTRYPOINT ["rieszflow-train"]
CMD ["scheme=backward", "target=mnist"]
