# The three secrets have no defaults. docs/deployment.md shows how to make them.
name: bpinn

# Every part gets all of .env, except what is set here.
x-environment: &environment
  BPINN_DATABASE_URL: postgresql://bpinn:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/bpinn
  BPINN_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
  BPINN_STORAGE_URL: ${BPINN_STORAGE_URL:-/var/lib/bpinn/blobs}
  BPINN_DATA: /var/lib/bpinn
  BPINN_HOST: 0.0.0.0
  BPINN_PORT: "8000"
  BPINN_HEARTBEAT_FILE: /var/lib/bpinn/heartbeat
  BPINN_API_KEY: ""
  # These may also come from the shell.
  BPINN_KEEP_RESULTS_DAYS: ${BPINN_KEEP_RESULTS_DAYS:-}
  BPINN_KEEP_UPLOADS_DAYS: ${BPINN_KEEP_UPLOADS_DAYS:-}
  AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:-}
  AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:-}
  AWS_ENDPOINT_URL: ${AWS_ENDPOINT_URL:-}
  AWS_REGION: ${AWS_REGION:-}

x-part: &part
  build: .
  init: true
  env_file:
    - { path: .env, required: false }
  restart: unless-stopped
  volumes:
    - blobs:/var/lib/bpinn/blobs
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }

x-background: &background
  <<: *part
  environment: *environment
  healthcheck:
    test: ["CMD-SHELL", "find /var/lib/bpinn/heartbeat -mmin -1 | grep -q ."]
    interval: 15s
    start_period: 120s

services:
  gateway:
    <<: *part
    command: ["gateway"]
    environment:
      <<: *environment
      BPINN_API_KEY: ${BPINN_API_KEY:?set it in .env}
    ports:
      - "${BPINN_PUBLISH:-127.0.0.1:8000}:8000"

  scheduler:
    <<: *background
    command: ["scheduler"]

  quick:
    <<: *background
    command: ["worker", "--queue", "quick"]

  infer:
    <<: *background
    command: ["worker", "--queue", "infer"]

  train:
    <<: *background
    command: ["worker", "--queue", "train"]

  train-gpu:
    <<: *background
    profiles: ["gpu"]
    command: ["worker", "--queue", "train"]
    environment:
      <<: *environment
      BPINN_DEVICE: cuda
    deploy:
      resources:
        reservations:
          devices:
            - { driver: nvidia, count: 1, capabilities: ["gpu"] }

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: bpinn
      POSTGRES_DB: bpinn
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - records:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the image first runs a server on its socket alone to set itself up.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--port", "5432", "--username", "bpinn"]
      interval: 5s
      start_period: 60s

  redis:
    image: redis:7
    restart: unless-stopped
    # It keeps nothing: the scheduler restores the queues from the database.
    command: ["redis-server", "--save", "", "--requirepass", "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      test: ["CMD-SHELL", "redis-cli -p 6379 ping | grep -q PONG"]
      interval: 5s

volumes:
  blobs:
  records:
