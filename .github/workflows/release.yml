name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch: # This builds everything, and publishes nothing.

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-24.04, slicer_system: linux }
          - { os: windows-2022, slicer_system: win }
          - { os: macos-15-intel, slicer_system: macosx }
          - { os: macos-15 } # Only a wheel: on Apple's own processors, Slicer takes the Intel archive.
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Check that the tag is the package's version
        if: github.ref_type == 'tag'
        run: grep -F "\"${GITHUB_REF_NAME#v}\"" HierarchicalSeg/hierseg/core/version.py
      - name: Build the wheel, and label the sample scan with it
        run: python -m pip install cibuildwheel && python -m cibuildwheel --output-dir dist
      - name: Pack the wheel's kernels into an archive for each Slicer
        if: matrix.slicer_system
        env:
          SYSTEM: ${{ matrix.slicer_system }}
        run: |
          python -m zipfile -e dist/*.whl unpacked
          for version in 5.10.0 5.12.3; do
            about=$(curl -fsSL "https://download.slicer.org/find?os=$SYSTEM&stability=release&version=$version")
            revision=$(jq -er .revision <<< "$about" | tr -d '\r')
            python Utilities/package_extension.py --slicer "$version" --revision "$revision" --kernels unpacked/hierseg/kernels -o dist
          done
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.os }}
          path: dist/*

  publish:
    if: github.ref_type == 'tag'
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" dist/* --repo "$GITHUB_REPOSITORY" --verify-tag --title "HierarchicalSeg $GITHUB_REF_NAME" --notes "For research, not for diagnosis. The README says which file to install."
        env:
          GH_TOKEN: ${{ github.token }}
