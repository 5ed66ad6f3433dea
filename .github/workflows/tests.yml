name: Tests on other systems, and in an official Slicer

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  library:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-2022, macos-15-intel, macos-15]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install ".[test]"
      # Without CI set, the tests that need Chromium or dcm2niix skip.
      - run: env -u CI python -m pytest -n 2
        shell: bash

  application:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-24.04, system: linux, ending: tar.gz }
          - { os: windows-2022, system: win, ending: exe }
          - { os: macos-15-intel, system: macosx, ending: dmg }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Provide a screen and OpenGL
        uses: pyvista/setup-headless-display-action@v3
        with:
          qt: true
      - name: Download Slicer
        env:
          SYSTEM: ${{ matrix.system }}
          ENDING: ${{ matrix.ending }}
        run: curl -fsSL --retry 3 -o "$RUNNER_TEMP/slicer.$ENDING" "https://download.slicer.org/download?os=$SYSTEM&stability=release"
      - name: Install it on Linux
        if: matrix.system == 'linux'
        run: |
          sudo apt-get install -y libglu1-mesa libpulse-mainloop-glib0 libnss3 libasound2t64 qt5dxcb-plugin libsm6
          mkdir "$RUNNER_TEMP/Slicer"
          tar -xzf "$RUNNER_TEMP/slicer.tar.gz" -C "$RUNNER_TEMP/Slicer" --strip-components=1
          echo "SLICER=$RUNNER_TEMP/Slicer/Slicer" >> "$GITHUB_ENV"
      - name: Install it on Windows
        if: matrix.system == 'win'
        shell: pwsh
        run: |
          Start-Process -Wait "$env:RUNNER_TEMP\slicer.exe" -ArgumentList "/S", "/D=$env:RUNNER_TEMP\Slicer"
          "SLICER=$env:RUNNER_TEMP\Slicer\Slicer.exe" >> $env:GITHUB_ENV
      - name: Install it on macOS
        if: matrix.system == 'macosx'
        run: |
          hdiutil convert "$RUNNER_TEMP/slicer.dmg" -format UDTO -o "$RUNNER_TEMP/slicer"
          hdiutil attach -nobrowse -mountpoint "$RUNNER_TEMP/disk" "$RUNNER_TEMP/slicer.cdr"
          cp -R "$RUNNER_TEMP/disk/Slicer.app" "$RUNNER_TEMP"
          echo "SLICER=$RUNNER_TEMP/Slicer.app/Contents/MacOS/Slicer" >> "$GITHUB_ENV"
      - run: python -m pip install .
      - run: python Testing/application/in_slicer.py "$SLICER" --install --pictures pictures
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: pictures-${{ matrix.os }}
          path: pictures
