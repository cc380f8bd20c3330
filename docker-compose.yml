# docker-compose up                     run the network that ./config/compose.toml describes
# docker-compose --profile watch up     the same, with the live page
# docker-compose run --rm operator status network.toml
# docker-compose down --volumes         remove the containers, their shards and their keys
#
# DIHT_ALGORITHM, DIHT_PACE and DIHT_LINKS replace the network file's algorithm, pace and links.
# DIHT_AGENT_FLAGS=--json prints the result as JSON. DIHT_BASE_IMAGE is the image to build on.

x-member: &member
  image: &image ${DIHT_IMAGE:-diht:local}
  pull_policy: never
  init: true
  user: "10001:10001"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # A stopped container's name fails at once, and is not looked up outside this network.
  dns: 127.0.0.1
  environment:
    OPENBLAS_NUM_THREADS: ${DIHT_THREADS:-1}
  depends_on:
    setup: {condition: service_completed_successfully}

services:
  # Gives each member a volume that holds the network file, its own shard and its own key.
  setup:
    image: *image
    pull_policy: never  # or Compose 2 asks a registry for that name before it builds
    build:
      context: .
      network: ${DIHT_BUILD_NETWORK:-default}
      args:
        BASE_IMAGE: ${DIHT_BASE_IMAGE:-debian:12-slim}
        EXTRA_CA: ${DIHT_EXTRA_CA:-}
    init: true
    user: root
    network_mode: none
    working_dir: /source
    entrypoint: python -B -P -m diht.deploy.provision compose.toml /members
    environment:
      DIHT_ALGORITHM: ${DIHT_ALGORITHM:-}
      DIHT_PACE: ${DIHT_PACE:-}
      DIHT_LINKS: ${DIHT_LINKS:-}
    volumes:
      - ./config/:/source:ro
      - controller:/members/controller
      - agent-1:/members/agent-1
      - agent-2:/members/agent-2
      - agent-3:/members/agent-3
      - agent-4:/members/agent-4
      - agent-5:/members/agent-5
      - agent-6:/members/agent-6
      - agent-7:/members/agent-7
      - agent-8:/members/agent-8
      - operator:/members/operator
      - authority:/members/authority

  controller:
    <<: *member
    command: controller network.toml
    volumes: ["controller:/node:ro"]

  agent-1:
    <<: *member
    command: agent network.toml --id 1 ${DIHT_AGENT_FLAGS:-}
    volumes: ["agent-1:/node:ro"]

  agent-2:
    <<: *member
    command: agent network.toml --id 2 ${DIHT_AGENT_FLAGS:-}
    volumes: ["agent-2:/node:ro"]

  agent-3:
    <<: *member
    command: agent network.toml --id 3 ${DIHT_AGENT_FLAGS:-}
    volumes: ["agent-3:/node:ro"]

  agent-4:
    <<: *member
    command: agent network.toml --id 4 ${DIHT_AGENT_FLAGS:-}
    volumes: ["agent-4:/node:ro"]

  agent-5:
    <<: *member
    command: agent network.toml --id 5 ${DIHT_AGENT_FLAGS:-}
    volumes: ["agent-5:/node:ro"]

  agent-6:
    <<: *member
    command: agent network.toml --id 6 ${DIHT_AGENT_FLAGS:-}
    volumes: ["agent-6:/node:ro"]

  agent-7:
    <<: *member
    command: agent network.toml --id 7 ${DIHT_AGENT_FLAGS:-}
    volumes: ["agent-7:/node:ro"]

  agent-8:
    <<: *member
    command: agent network.toml --id 8 ${DIHT_AGENT_FLAGS:-}
    volumes: ["agent-8:/node:ro"]

  operator:
    <<: *member
    profiles: [operator]
    depends_on: []
    command: status network.toml
    volumes: ["operator:/node:ro"]

  watch:
    <<: *member
    profiles: [watch]
    command: watch network.toml --listen 0.0.0.0:${DIHT_WATCH_PORT:-8080}
    ports: ["127.0.0.1:${DIHT_WATCH_PORT:-8080}:${DIHT_WATCH_PORT:-8080}"]
    volumes: ["operator:/node:ro"]

volumes:
  controller:
  agent-1:
  agent-2:
  agent-3:
  agent-4:
  agent-5:
  agent-6:
  agent-7:
  agent-8:
  operator:
  authority:
