name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - name: Lint, test, and run the tables and suites
        run: .ci/run
      - name: Publish the paper's tables
        if: ${{ !cancelled() }}
        run: |
          echo '## Tables 1 and 2 of Meyer and Wolff, reproduced' >> "$GITHUB_STEP_SUMMARY"
          cargo run --locked --release -- table --format markdown >> "$GITHUB_STEP_SUMMARY"
