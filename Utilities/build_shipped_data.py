"""Build everything in Resources/Atlases.

build_shipped_data.py FOLDER    FOLDER holds head-labels, cortex and lesion-masks
"""

import argparse
import subprocess
import sys
from pathlib import Path

STEPS = {
    "build_shipped_atlas.py": "head-labels",
    "build_cortex_atlas.py": "cortex",
    "build_lesion_prior.py": "lesion-masks",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for script, source in STEPS.items():  # the lesions are placed by the whole-head atlas, so that comes first
        subprocess.run([sys.executable, Path(__file__).with_name(script), folder / source], check=True)


if __name__ == "__main__":
    main()
