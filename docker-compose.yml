# Neo4j, Prefect and `clearing serve`. Put NEO4J_PASSWORD and PREFECT_PASSWORD in a file named .env.
# docs/operations/install-and-configure.md has the steps.
name: liability-clearing

services:
  neo4j:
    image: neo4j:5.26-community
    environment:
      NEO4J_AUTH: neo4j/${NEO4J_PASSWORD:?Set NEO4J_PASSWORD in .env}
      NEO4J_server_memory_heap_max__size: 2g
      NEO4J_server_memory_pagecache_size: 1g
      NEO4J_dbms_usage__report_enabled: "false"
      NEO4J_server_bolt_telemetry_enabled: "false"
      NEO4J_client_allow__telemetry: "false"
    ports:
      - 127.0.0.1:7474:7474
      - 127.0.0.1:7687:7687
    volumes:
      - neo4j:/data
    healthcheck:
      test: [CMD, wget, --quiet, --spider, "http://127.0.0.1:7474"]
      interval: 5s
      retries: 60
    stop_grace_period: 2m
    restart: unless-stopped

  # Built like the application, so that client and server are the same version of Prefect.
  prefect:
    build: .
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?Set PREFECT_PASSWORD in .env}
      # Automations call the server's own API.
      PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?Set PREFECT_PASSWORD in .env}
      PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /data/ui
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      PREFECT_UI_URL: http://127.0.0.1:4200/v2
      DO_NOT_TRACK: "1"
      # Docker may hand its own proxy to containers, and the password must not go there.
      no_proxy: 127.0.0.1
    ports:
      - 127.0.0.1:4200:4200
    volumes:
      - prefect:/data
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:4200/api/health")
      interval: 5s
      retries: 60
    init: true
    restart: unless-stopped

  clearing:
    build: .
    command: [clearing, serve]
    environment:
      NEO4J_URI: bolt://neo4j:7687
      NEO4J_USERNAME: neo4j
      NEO4J_PASSWORD: ${NEO4J_PASSWORD:?Set NEO4J_PASSWORD in .env}
      PREFECT_API_URL: http://prefect:4200/api
      no_proxy: prefect
      PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?Set PREFECT_PASSWORD in .env}
      PREFECT_UI_URL: http://127.0.0.1:4200/v2
      # The web app then listens on the container's network, and is published on loopback only.
      CLEARING_WEB_IN_CONTAINER: "1"
      CLEARING_OIDC_SECRET: ${CLEARING_OIDC_SECRET:-}
      CLEARING_SMTP_PASSWORD: ${CLEARING_SMTP_PASSWORD:-}
    ports:
      - 127.0.0.1:8400:8400
    volumes:
      - clearing:/data
      - ./books:/books:ro
      # For inboxes and outboxes. An upload needs only /tmp.
      - bank:/bank
    depends_on:
      neo4j:
        condition: service_healthy
      prefect:
        condition: service_healthy
    init: true
    stop_grace_period: 1m
    restart: unless-stopped

volumes:
  neo4j:
  prefect:
  clearing:
  bank:
