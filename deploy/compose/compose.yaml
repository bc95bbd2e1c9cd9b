# The demo site with its monitoring: ./make-passwords.sh && docker compose up --build
name: ies-dispatch

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}

x-program: &program
  <<: *confined
  build: {context: ../.., dockerfile: deploy/Dockerfile}
  init: true
  depends_on: [mosquitto]

x-site: &site
  IES_CASE: /etc/ies-dispatch/case.yaml
  IES_BROKER: mqtt://mosquitto:1883
  IES_CLOCK: mqtt  # The simulator drives the clock. With wall, a cycle comes every 15 minutes.

services:
  daemon:
    <<: *program
    command: [run]
    environment:
      <<: *site
      IES_BROKER_USERNAME: demo-daemon
      IES_BROKER_PASSWORD_FILE: /run/secrets/demo-daemon
    secrets: [demo-daemon]
    volumes:
      - ../../config/demo:/etc/ies-dispatch:ro
      - daemon:/var/lib/ies-dispatch
    ports: ["127.0.0.1:9750:9750"]
    stop_grace_period: 30s

  simulator:
    <<: *program
    command: [simulate, --pace, "10"]
    environment:
      <<: *site
      IES_BROKER_USERNAME: demo-plant
      IES_BROKER_PASSWORD_FILE: /run/secrets/demo-plant
    secrets: [demo-plant]
    volumes:
      - ../../config/demo:/etc/ies-dispatch:ro
    healthcheck: {disable: true}

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/start.sh]
    secrets: [demo-daemon, demo-plant, demo-operator, demo-viewer]
    volumes:
      - ./start-mosquitto.sh:/mosquitto/config/start.sh:ro
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ../mosquitto/acl:/mosquitto/config/acl:ro
    ports: ["127.0.0.1:1883:1883"]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-admin
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/operations.json
    secrets: [grafana-admin]
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

secrets:
  demo-daemon: {file: secrets/demo-daemon}
  demo-plant: {file: secrets/demo-plant}
  demo-operator: {file: secrets/demo-operator}
  demo-viewer: {file: secrets/demo-viewer}
  grafana-admin: {file: secrets/grafana-admin}

volumes:
  daemon:
  prometheus:
  grafana:
