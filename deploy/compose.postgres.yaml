# PostgreSQL, and two providers that share the traffic. It combines with compose.field.yaml.
#
# Both providers mount the one trial volume, and so have the same settings and the same key.
x-on-postgres: &on-postgres
  environment:
    HUBBUB_STORE_URL: postgresql://hubbub@postgres:5432/hubbub
    HUBBUB_BROKER_SHARED: "true"
    # Outside secrets/, or a restore would bring another server's password.
    PGPASSFILE: /trial/pgpass
  networks: [default, store]
  depends_on:
    postgres: {condition: service_healthy}

services:
  setup:
    environment:
      PGPASSFILE: /trial/pgpass
    volumes: ["postgres:/volumes/postgres"]

  provider: *on-postgres

  provider2:
    <<: *on-postgres
    profiles: !reset []

  sim: *on-postgres

  prometheus:
    volumes: ["./prometheus/targets/two.yml:/etc/prometheus/targets.yml:ro"]

  postgres:
    # The Debian image can run as a user that it does not know.
    image: postgres:17.7-trixie
    user: "10001:10001"
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging:
      driver: local
    shm_size: 256mb
    # The statement that failed may hold positions, so it stays out of the log.
    command: [postgres, -c, listen_addresses=0.0.0.0, -c, port=5432, -c, log_min_error_statement=panic]
    environment:
      POSTGRES_USER: hubbub
      POSTGRES_DB: hubbub
      POSTGRES_PASSWORD_FILE: /store/password
      PGDATA: /store/data
    volumes: ["postgres:/store:nocopy"]
    networks: [store]
    expose: ["5432"]
    stop_grace_period: 1m
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      # Over TCP, because the image first runs a passing server on a socket alone.
      test: [CMD, pg_isready, -q, -h, 127.0.0.1, -p, "5432", -U, hubbub]
      interval: 5s
      timeout: 5s
      retries: 6
      start_period: 2m

networks:
  store:
    internal: true

volumes:
  postgres:
