name: rieszflow

x-build: &build
  context: ..
  dockerfile: docker/Dockerfile

x-user: &user
  UID: ${HOST_UID:-1000}
  GID: ${HOST_GID:-1000}

x-service: &service
  init: true
  shm_size: 1gb
  environment:
    - WANDB_API_KEY
  volumes:
    - ../outputs:/home/flow/outputs
    - cache:/home/flow/.cache  # compiled loops and downloaded images

services:
  cpu:
    <<: *service
    image: rieszflow:cpu
    build:
      <<: *build
      args: *user
  cuda:
    <<: *service
    image: rieszflow:cuda
    profiles: [cuda]
    build:
      <<: *build
      args:
        <<: *user
        TORCH_INDEX: https://download.pytorch.org/whl/cu130
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

volumes:
  cache:
