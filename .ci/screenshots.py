"""Takes the manual's screenshots in the real desktop: make screenshots"""

import runpy
import shutil
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main():
    sys.path.insert(0, str(ROOT / "tests"))
    sys.path.insert(0, str(ROOT / "tests" / "algorithms"))
    runpy.run_path(str(ROOT / "tests" / "conftest.py"))  # loads the checkout as `tempofuse`
    from test_desktop import walk_the_desktop

    from tempofuse.core.jobs.sample_data import sample_data

    with tempfile.TemporaryDirectory() as folder:
        sample_data(f"{folder}/sample")
        faults = walk_the_desktop("sample", Path(folder))["faults"]
        if faults:
            sys.exit("\n".join(faults))
        (ROOT / "docs" / "images").mkdir(exist_ok=True)
        for picture in Path(folder).glob("*.png"):
            print("Wrote", shutil.copy(picture, ROOT / "docs" / "images"))


if __name__ == "__main__":
    main()
