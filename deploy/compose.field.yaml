# A real trial: no simulator, real time, and HTTPS at DOMAIN. Copy field.env.example to .env.
#
# Under its own name it has its own volumes, so no rehearsal's readings or clock get into it.
name: hubbub-field

x-in-the-field: &in-the-field
  HUBBUB_HTTP_PUBLIC_URL: https://${DOMAIN:?set DOMAIN in deploy/.env to this server's DNS name}
  HUBBUB_HTTP_TRUSTED_PROXIES: "1"
  HUBBUB_BROKER_PUBLIC_URL: mqtts://${DOMAIN}:8883
  HUBBUB_CLOCK_SPEED: "1"

services:
  setup:
    volumes: ["caddy:/volumes/caddy"]

  sim:
    profiles: [off-in-this-stack]

  provider:
    environment: *in-the-field
    # Only Caddy may reach it, since it believes X-Forwarded-For.
    ports: !reset []

  provider2:
    environment: *in-the-field

  mosquitto:
    entrypoint:
      - sh
      - /stack/follow-certificate.sh
      - /caddy/caddy/certificates
      - ${DOMAIN}
      - /mosquitto/data/certificate.pem
      - sh
      - /broker_config/follow-passwords.sh
      - /logins/passwords
    volumes:
      - ./mosquitto/follow-certificate.sh:/stack/follow-certificate.sh:ro
      - ./mosquitto/tls.conf:/stack/listeners/tls.conf:ro
      - caddy:/caddy:ro,nocopy
    ports: !override ["8883:8883"]
    depends_on:
      caddy: {condition: service_healthy}
    healthcheck:
      start_period: 10m

  caddy:
    image: caddy:2.11.7-alpine
    user: "10001:10001"
    init: true
    restart: unless-stopped
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    # The program's file asks for this, and cannot be run without it.
    cap_add: [NET_BIND_SERVICE]
    sysctls:
      net.ipv4.ip_unprivileged_port_start: 0
    security_opt: ["no-new-privileges:true"]
    ulimits:
      nofile: 65536
    logging:
      driver: local
    command: [caddy, run, --config, /etc/caddy/Caddyfile, --adapter, caddyfile]
    environment:
      DOMAIN: ${DOMAIN}
      PROVIDERS: provider:8080 provider2:8080
      XDG_DATA_HOME: /data
      XDG_CONFIG_HOME: /data/config
    volumes:
      - ./caddy/Caddyfile:/etc/caddy/Caddyfile:ro
      - caddy:/data:nocopy
    networks: [public, default]
    expose: ["2020"]
    ports: ["80:80", "443:443"]
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:2020/"]
      interval: 5s
      timeout: 5s
      retries: 6

networks:
  # Without it every IPv6 visitor has the gateway's address, and all share one allowance.
  # It is Caddy's alone, since the other services listen on IPv4.
  public:
    enable_ipv6: true

volumes:
  caddy:
