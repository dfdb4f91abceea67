name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  ci:
    runs-on: ubuntu-latest
    # Debian, because Ubuntu has Chromium only as a snap.
    container:
      image: golang:1.26-bookworm
      options: --privileged # The cluster's test makes namespaces.
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # for a commit's version, and to build earlier releases
          persist-credentials: false
      - run: apt-get update -qq && apt-get install -qq bzip2
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      # In the container, the checkout belongs to another user.
      - run: chown -R "$(id -u):$(id -g)" .
      - run: bash .ci/run
