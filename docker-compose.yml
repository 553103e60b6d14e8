# The demo, with every process as a service: docker compose up, then open http://127.0.0.1:8000
#
# It needs no login because its ports are published on loopback only. Before you publish them on
# another address, remove --anonymous-writes and add users (docs/deployment.md).

x-service: &service
  build: .
  init: true
  restart: unless-stopped
  volumes:
    - state:/state

x-health: &health
  interval: 15s
  timeout: 10s
  retries: 3
  start_period: 90s

x-client: &client
  <<: *service
  depends_on:
    - server

services:
  server:
    <<: *service
    command: >-
      softplant server rtp ammonia crystallizer
      --host 0.0.0.0 --opcua-port 4840 --hostname server --anonymous-writes --state-dir /state
    ports:
      - "127.0.0.1:4840:4840"
    healthcheck:
      <<: *health
      test: softplant health --opcua-url opc.tcp://127.0.0.1:4840 --state-dir /state

  controller-rtp:
    <<: *client
    command: softplant controller rtp --opcua-url opc.tcp://server:4840 --state-dir /state
    healthcheck:
      <<: *health
      test: softplant health rtp --opcua-url opc.tcp://server:4840 --state-dir /state

  controller-ammonia:
    <<: *client
    command: softplant controller ammonia --opcua-url opc.tcp://server:4840 --state-dir /state
    healthcheck:
      <<: *health
      test: softplant health ammonia --opcua-url opc.tcp://server:4840 --state-dir /state

  controller-crystallizer:
    <<: *client
    command: softplant controller crystallizer --opcua-url opc.tcp://server:4840 --state-dir /state
    healthcheck:
      <<: *health
      test: softplant health crystallizer --opcua-url opc.tcp://server:4840 --state-dir /state

  api:
    <<: *client
    command: >-
      softplant api --opcua-url opc.tcp://server:4840
      --host 0.0.0.0 --http-port 8000 --anonymous-writes --state-dir /state
    ports:
      - "127.0.0.1:8000:8000"
    healthcheck:
      <<: *health
      test: python -c "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"

volumes:
  state:
