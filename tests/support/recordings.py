"""Real recordings, which are kept outside the repository. CONTRIBUTING.md says where."""

from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data"


def recording(name) -> Path:
    path = FOLDER / name
    if not path.exists():
        pytest.skip(f"the recording {name} is not in {FOLDER}; see CONTRIBUTING.md")
    return path
