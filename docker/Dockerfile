# Two images from one file. From the repository's root:
#   docker build -f docker/Dockerfile --target cuda -t gpuhdr:cuda .
#   docker build -f docker/Dockerfile --target opencl -t gpuhdr:opencl .
FROM debian:12.11-slim AS base
# Lensfun needs GLib.
RUN apt-get update \
    && apt-get install -y --no-install-recommends "python3=3.11.*" "libglib2.0-0=2.74.*" \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --no-create-home gpuhdr \
    && install -d -m 1777 /cache /data
# Any --user can write /cache. Mount a volume there to keep compiled kernels between runs.
ENV PATH=/opt/gpuhdr/bin:$PATH HOME=/cache XDG_CACHE_HOME=/cache
WORKDIR /data
ENTRYPOINT ["gpuhdr"]
CMD ["--help"]

FROM base AS build
RUN apt-get update \
    && apt-get install -y --no-install-recommends "python3-venv=3.11.*" \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/gpuhdr
COPY docker/requirements*.txt /source/
RUN pip install --no-cache-dir --no-deps -r /source/requirements.txt
COPY pyproject.toml README.md LICENSE /source/
COPY shaders /source/shaders
COPY gpuhdr /source/gpuhdr
RUN pip install --no-cache-dir --no-deps /source/.

FROM build AS build-cuda
RUN pip install --no-cache-dir --no-deps -r /source/requirements-cuda.txt

FROM build AS build-opencl
RUN pip install --no-cache-dir --no-deps -r /source/requirements-opencl.txt

FROM base AS opencl
RUN apt-get update \
    && apt-get install -y --no-install-recommends "pocl-opencl-icd=3.1-*" \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build-opencl /opt/gpuhdr /opt/gpuhdr
ENV GPUHDR_BACKEND=opencl
# Kernels for this processor. On another kind of processor they are compiled again.
RUN gpuhdr warm-up && chmod -R a+rwX /cache
USER 1000

FROM base AS cuda
COPY --from=build-cuda /opt/gpuhdr /opt/gpuhdr
# The driver comes from the host through --gpus. Without it a job fails, and does not crawl on the CPU.
ENV GPUHDR_BACKEND=cuda GPUHDR_FALLBACK=0 CUPY_CACHE_DIR=/cache/cupy NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
