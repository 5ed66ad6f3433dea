#!/bin/sh
# Builds Resources/Atlases/whole-head.hsatlas from the SynthSeg training label maps.
# Usage: Utilities/build_shipped_atlas.sh FOLDER    (FOLDER holds subjects.csv, labels.tsv and the 20 maps)
set -eu
exec hierseg atlas build "$1/subjects.csv" --labels "$1/labels.tsv" --numbers freesurfer \
  --credit "Statistics over the 20 training label maps of SynthSeg (B. Billot and others), Apache License 2.0" \
  -o "$(dirname "$0")/../Resources/Atlases/whole-head.hsatlas"
