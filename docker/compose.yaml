# A Dask scheduler and one worker per GPU. No port is published, since Dask runs whatever it is sent.
#   DATA=/photos docker compose -f docker/compose.yaml run --rm batch card -o merged
name: gpuhdr

x-image: &image
  image: gpuhdr:cuda
  build: { context: .., dockerfile: docker/Dockerfile, target: cuda }
  user: ${RUN_AS:-1000:1000}
  init: true
  volumes:
    - ${DATA:?set DATA to the folder that holds the photos}:/data
    - cache:/cache

x-worker: &worker
  <<: *image
  # Two threads, so that one bracket is decoded while another is on the GPU.
  entrypoint: [dask, worker, "tcp://scheduler:8786", --nthreads, "2", --memory-limit, "0", --no-dashboard]
  depends_on: [scheduler]

services:
  scheduler:
    <<: *image
    entrypoint: [dask, scheduler, --port, "8786", --no-dashboard]

  gpu0:
    <<: *worker
    deploy: { resources: { reservations: { devices: [{ driver: nvidia, device_ids: ["0"], capabilities: [gpu] }] } } }

  gpu1:
    <<: *worker
    profiles: [two-gpus]
    deploy: { resources: { reservations: { devices: [{ driver: nvidia, device_ids: ["1"], capabilities: [gpu] }] } } }

  batch:
    <<: *image
    profiles: [client]
    entrypoint: [gpuhdr, batch, --scheduler, "tcp://scheduler:8786"]
    depends_on: [gpu0]

volumes:
  cache:
