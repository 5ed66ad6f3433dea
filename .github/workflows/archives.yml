name: Extension archives

on:
  workflow_dispatch:
    inputs:
      slicer:
        description: Slicer's version
        default: "5.12"
      revision:
        description: Slicer's revision number, for the macOS archive
        required: true

jobs:
  archive:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-22.04, macos-15-intel, windows-2022]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python Utilities/package_extension.py --slicer "$SLICER" --revision "$REVISION" -o dist
        shell: bash
        env:
          SLICER: ${{ inputs.slicer }}
          REVISION: ${{ inputs.revision }}
      - uses: actions/upload-artifact@v4
        with:
          name: HierarchicalSeg-${{ matrix.os }}
          path: dist/*.tar.gz
