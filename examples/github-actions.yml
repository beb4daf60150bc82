# Copy to .github/workflows/ in a project that keeps filter.toml and its build in filter/.
name: filter
on: [push, pull_request]
jobs:
  check:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          submodules: true
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: sudo apt-get update && sudo apt-get install -y iverilog
      - run: pip install ./third_party/deconv48 # wherever you keep its source
      - run: deconv48 check filter --design filter.toml --junit check.xml
      - run: deconv48 budget filter.toml
      - run: deconv48 verify filter --sim icarus --junit verify.xml
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: junit
          path: "*.xml"
