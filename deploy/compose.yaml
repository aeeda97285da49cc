# One machine, for trying things out: docker compose -f deploy/compose.yaml up --build
# Each service builds an image of its own name from the same layers. Builds of one name at the same time can collide.
name: forecaster

services:
  kafka:
    image: apache/kafka:4.4.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_NUM_PARTITIONS: 4
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 15s
      retries: 12

  redis:
    image: redis:7.4
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  worker: &worker
    build: {context: .., dockerfile: deploy/Dockerfile}
    restart: unless-stopped
    stop_grace_period: 60s
    ports: ["127.0.0.1:9464:9464"]
    environment:
      FORECASTER_BROKERS: kafka:19092
      FORECASTER_REDIS: redis://redis:6379
      FORECASTER_ALERTS: /etc/forecaster/alerts.toml
      FORECASTER_MAX_ALERT_AGE: 1h
      FORECASTER_MIN_CHANGE: 35%
      FORECASTER_TITLES: ${FORECASTER_TITLES:-}
      FORECASTER_LEARN: "false"  # the learner below does it
    volumes: ["./alerts.toml:/etc/forecaster/alerts.toml:ro"]
    depends_on:
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}

  second-worker:
    <<: *worker
    ports: ["127.0.0.1:9465:9464"]

  learner:
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [learn]
    restart: unless-stopped
    mem_limit: 640m
    healthcheck: {disable: true}  # it has no port; the workers report on it
    environment:
      FORECASTER_REDIS: redis://redis:6379
    depends_on:
      redis: {condition: service_healthy}

  notifier:  # FORECASTER_TO=slack://A/B/C docker compose -f deploy/compose.yaml --profile notify up
    build: {context: .., dockerfile: deploy/Dockerfile}
    profiles: [notify]
    command: [notify]
    restart: unless-stopped
    stop_grace_period: 30s
    environment:
      FORECASTER_BROKERS: kafka:19092
      FORECASTER_TO: ${FORECASTER_TO:-}
    depends_on:
      kafka: {condition: service_healthy}

  follower:  # FORECASTER_TITLES=true docker compose -f deploy/compose.yaml --profile follow up
    build: {context: .., dockerfile: deploy/Dockerfile}
    profiles: [follow]
    command: [follow, "${FORECASTER_SOURCE:-hackernews}"]
    restart: unless-stopped
    stop_grace_period: 60s
    environment:
      FORECASTER_BROKERS: kafka:19092
      FORECASTER_REDIS: redis://redis:6379
      FORECASTER_URL: ${FORECASTER_URL:-}
      FORECASTER_DISCOURSE_API_KEY: ${FORECASTER_DISCOURSE_API_KEY:-}
      FORECASTER_DISCOURSE_API_USERNAME: ${FORECASTER_DISCOURSE_API_USERNAME:-}
    depends_on:
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/forecaster.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/forecaster.json:ro

volumes:
  kafka:
  redis:
