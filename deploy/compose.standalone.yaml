# One container and a volume, for a small site; see docs/run.md. For a forum:
#   FORECASTER_FOLLOW=discourse FORECASTER_URL=https://forum.example.org docker compose -f deploy/compose.standalone.yaml up --build
name: forecaster-standalone

services:
  forecaster:
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [run]
    restart: unless-stopped
    stop_grace_period: 30s
    ports: ["127.0.0.1:9464:9464"]
    environment:
      FORECASTER_DATA: /var/lib/forecaster
      FORECASTER_FOLLOW: ${FORECASTER_FOLLOW:-}
      FORECASTER_URL: ${FORECASTER_URL:-}
      FORECASTER_TO: ${FORECASTER_TO:-}
      FORECASTER_SECRET: ${FORECASTER_SECRET:-}
      FORECASTER_DISCOURSE_API_KEY: ${FORECASTER_DISCOURSE_API_KEY:-}
      FORECASTER_DISCOURSE_API_USERNAME: ${FORECASTER_DISCOURSE_API_USERNAME:-}
    volumes: ["data:/var/lib/forecaster"]

volumes:
  data:
