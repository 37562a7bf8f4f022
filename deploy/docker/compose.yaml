# A broker and the junction's daemon. Make the password files first, in this folder:
#
#   mkdir -m 700 secrets
#   openssl rand -hex 16 > secrets/junction
#   echo "rescheduler-junction:$(cat secrets/junction)" > secrets/passwords
#   echo "feed-junction:YOUR-PASSWORD" >> secrets/passwords
#   mosquitto_passwd -U secrets/passwords && chmod 644 secrets/*
#   docker compose up --build
#
# `--profile pair` adds the neighbours west and east, which need passwords made in the same way.

services:
  broker:
    image: eclipse-mosquitto:2
    command: [mosquitto, -c, /etc/mosquitto/mosquitto.conf]
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ../mosquitto/mosquitto.conf:/etc/mosquitto/mosquitto.conf:ro
      - ../mosquitto/acl:/etc/mosquitto/acl:ro
      - ./broker.conf:/etc/mosquitto/site/broker.conf:ro
      - broker:/mosquitto/data
    secrets:
      - { source: passwords, target: /etc/mosquitto/passwords }

  junction: &daemon
    build: { context: ../.., dockerfile: deploy/docker/Dockerfile }
    command: [serve, junction]
    restart: unless-stopped
    depends_on: [broker]
    environment: &settings
      RESCHEDULER_BROKER_URL: mqtt://broker:1883
      RESCHEDULER_BROKER_USERNAME: rescheduler-junction
      RESCHEDULER_BROKER_PASSWORD_FILE: /run/secrets/junction
      RESCHEDULER_HTTP_HOST: 0.0.0.0
    secrets: [junction]
    ports: ["127.0.0.1:8642:8642"]
    volumes:
      - junction:/var/lib/rescheduler
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  west:
    <<: *daemon
    profiles: [pair]
    command: [serve, west, --config, /etc/rescheduler.toml]
    environment:
      <<: *settings
      RESCHEDULER_BROKER_USERNAME: rescheduler-west
      RESCHEDULER_BROKER_PASSWORD_FILE: /run/secrets/west
    secrets: [west]
    ports: ["127.0.0.1:8643:8642"]
    volumes:
      - ../../scenarios/west/rescheduler.toml:/etc/rescheduler.toml:ro
      - west:/var/lib/rescheduler

  east:
    <<: *daemon
    profiles: [pair]
    command: [serve, east, --config, /etc/rescheduler.toml]
    environment:
      <<: *settings
      RESCHEDULER_BROKER_USERNAME: rescheduler-east
      RESCHEDULER_BROKER_PASSWORD_FILE: /run/secrets/east
    secrets: [east]
    ports: ["127.0.0.1:8644:8642"]
    volumes:
      - ../../scenarios/east/rescheduler.toml:/etc/rescheduler.toml:ro
      - east:/var/lib/rescheduler

secrets:
  junction: { file: secrets/junction }
  west: { file: secrets/west }
  east: { file: secrets/east }
  passwords: { file: secrets/passwords }

volumes:
  broker:
  junction:
  west:
  east:
