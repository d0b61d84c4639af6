# Both images. From the project's root:
#   docker build -f docker/Dockerfile --target cpu -t gpu-asian:cpu .
#   docker build -f docker/Dockerfile --target cuda -t gpu-asian:cuda .
# CUDA comes from wheels. The driver is the host's, which NVIDIA's container toolkit mounts.

# This base has a compiler, and the final one has none.
FROM python:3.11-bookworm AS build
WORKDIR /src
ENV UV_NO_CACHE=1 UV_COMPILE_BYTECODE=1 UV_CONSTRAINT=/src/constraints.txt UV_BUILD_CONSTRAINT=/src/constraints.txt
COPY .ci/constraints.txt pyproject.toml ./
# The dependencies come first, so that a change to the source reuses their layer.
RUN python -m venv /opt/tools \
    && /opt/tools/bin/pip install --no-cache-dir --constraint constraints.txt uv \
    && /opt/tools/bin/uv venv --no-project --python python /opt/gpu-asian \
    && /opt/tools/bin/uv pip install --python /opt/gpu-asian --requirement pyproject.toml --extra batch
COPY CMakeLists.txt README.md examples/trades.json ./
COPY api api
COPY gpu_asian gpu_asian
# An install goes on without the kernels if they do not compile, and an image must not.
RUN /opt/tools/bin/uv pip install --python /opt/gpu-asian --no-deps . \
    && /opt/gpu-asian/bin/gpu-asian price trades.json --backend native

FROM build AS build-cuda
# CUDA 13 compiles for nothing older than Turing, so a V100 or a P100 needs 12.
ARG CUDA=13
RUN /opt/tools/bin/uv pip install --python /opt/gpu-asian --requirement pyproject.toml --extra "cuda${CUDA}"

FROM python:3.11-slim-bookworm AS runtime
# Compiled CUDA kernels and Matplotlib's fonts are cached under HOME.
ENV PATH=/opt/gpu-asian/bin:$PATH HOME=/var/cache/gpu-asian GPU_ASIAN_HOST=0.0.0.0 GPU_ASIAN_PORT=8000
RUN install -d -o 10001 -g 10001 /var/cache/gpu-asian /jobs
COPY docker/healthy.py /opt/healthy.py
WORKDIR /jobs
USER 10001:10001
EXPOSE 8000
# The first start on a card compiles its kernels.
HEALTHCHECK --interval=15s --timeout=10s --start-period=5m CMD ["python", "-I", "/opt/healthy.py"]
ENTRYPOINT ["gpu-asian"]
CMD ["serve"]

FROM runtime AS cuda
COPY --from=build-cuda /opt/gpu-asian /opt/gpu-asian
COPY docker/with_card.sh examples/trades.json /opt/
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
# A container that was given no card stops, and says why.
ENTRYPOINT ["sh", "/opt/with_card.sh"]
CMD ["serve"]

FROM runtime AS cpu
COPY --from=build /opt/gpu-asian /opt/gpu-asian
ENV GPU_ASIAN_BACKEND=native
