# The service, a Dask scheduler and its workers. Give one profile, cpu or gpu: docs/deployment.md has the commands.
name: gpu-asian

x-cpu: &cpu
  build: { context: .., dockerfile: docker/Dockerfile, target: cpu }
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]
  volumes: ["cache:/var/cache/gpu-asian"]
  restart: unless-stopped

x-cuda: &cuda
  <<: *cpu
  build: { context: .., dockerfile: docker/Dockerfile, target: cuda, args: { CUDA: "${CUDA:-13}" } }
  profiles: [gpu]
  deploy:
    resources:
      reservations:
        devices: [{ driver: nvidia, count: all, capabilities: [gpu] }]

x-service: &service
  ports: ["${PUBLISH:-127.0.0.1:8000}:8000"]
  secrets: [api_keys]
  environment:
    GPU_ASIAN_API_KEYS_FILE: /run/secrets/api_keys
    GPU_ASIAN_WORKERS: ${SERVICE_WORKERS:-1}
  stop_grace_period: 310s # past the longest that a request may take

x-client: &client
  networks: [cluster]
  depends_on: { scheduler: { condition: service_healthy } }
  healthcheck: { disable: true } # the image's is for the service

x-worker: &worker
  <<: *client
  command: [worker, "tcp://scheduler:8786"]

services:
  service:
    <<: [*cpu, *service]
    profiles: [cpu]
  service-gpu:
    <<: [*cuda, *service]

  scheduler:
    <<: *cpu
    entrypoint: [dask, scheduler]
    command: [--host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    networks: [cluster]
    healthcheck:
      test: [CMD, python, -I, /opt/healthy.py, "8787", /health]

  worker:
    <<: [*cpu, *worker]
    profiles: [cpu]
  worker-gpu:
    <<: [*cuda, *worker]

  # For `docker compose run`. It reads the job and writes the output, so it alone sees the host's files.
  batch:
    <<: [*client, *cpu]
    profiles: [job]
    entrypoint: [gpu-asian, batch, --scheduler, "tcp://scheduler:8786"]
    environment: { GPU_ASIAN_BACKEND: "" } # each worker uses its own
    volumes: ["${JOBS:-..}:/jobs"]
    restart: "no"

networks:
  # Dask runs the code of whoever can reach it.
  cluster: { internal: true }

secrets:
  api_keys: { file: "${KEYS:-./api_keys}" }

volumes:
  cache:
