# `make up` writes random secrets to .env, and starts all this with the demo. No secret has a default.
name: forecache

x-service: &service
  restart: unless-stopped
  security_opt: [no-new-privileges:true]
  logging: {driver: local}

x-demo: &demo
  <<: *service
  profiles: [demo]
  build: {context: ., target: demo}
  init: true
  cap_drop: [ALL]

x-demo-access: &demo-access
  FORECACHE_URL: http://forecache:8000
  FORECACHE_ADMIN_TOKEN: &admin-token ${FORECACHE_ADMIN_TOKEN:?run make .env}

x-after-deployments: &after-deployments
  deployments: {condition: service_completed_successfully}

x-edge-volumes: &edge-volumes
  - edge-cache:/var/cache/site
  - edge-state:/var/lib/forecache-edge
  - edge-logs:/var/log/nginx

services:
  forecache:
    <<: *service
    build: {context: ., target: service}
    environment:
      FORECACHE_ADMIN_TOKEN: *admin-token
      FORECACHE_STORE: redis://:${REDIS_PASSWORD:?run make .env}@redis:6379/0
    ports: ["127.0.0.1:8000:8000"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 60s
    depends_on:
      redis: {condition: service_healthy}

  redis:
    <<: *service
    image: redis:7.4-alpine
    command:
      [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction, --requirepass, "${REDIS_PASSWORD:?run make .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run make .env}
    volumes: [redis:/data]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      retries: 60

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:12.3.3
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run make .env}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?run make .env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/forecache.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]

  deployments:
    <<: *demo
    command: [python, deployments.py]
    environment: *demo-access
    restart: "no"
    depends_on:
      forecache: {condition: service_healthy}

  # The origin and the agent share nginx's loopback.
  nginx:
    <<: *demo
    command: [nginx, -e, stderr, -g, daemon off;]
    ports: ["127.0.0.1:8080:8080"]
    volumes: *edge-volumes

  origin:
    <<: *demo
    command: [python, origin.py]
    environment:
      DEMO_ORIGIN_PORT: "9000"
    network_mode: service:nginx

  agent:
    <<: *demo
    command: [forecache-edge, --attach, --deployment, cdn, --cache, edge, --cache-key, $$uri]
    environment:
      FORECACHE_EDGE_SERVICE: http://forecache:8000
      FORECACHE_EDGE_TOKEN: *admin-token
      FORECACHE_EDGE_AGENT_URL: http://127.0.0.1:8080
      FORECACHE_EDGE_CACHE_FOLDER: /var/cache/site
    network_mode: service:nginx
    volumes: *edge-volumes
    depends_on: *after-deployments

  traffic:
    <<: *demo
    command: [python, traffic.py]
    environment:
      <<: *demo-access
      DEMO_EDGE_URL: http://nginx:8080
    depends_on: *after-deployments

  recommender:
    <<: *demo
    command: [python, recommender.py]
    environment: *demo-access
    depends_on: *after-deployments

volumes:
  redis:
  prometheus:
  grafana:
  edge-cache:
  edge-state:
  edge-logs:
