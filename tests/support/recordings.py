"""Real recordings, which are kept outside the repository. CONTRIBUTING.md says where."""

from pathlib import Path

import pytest

_FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data"


def recording(name) -> Path:
    path = _FOLDER / name
    if not path.exists():
        pytest.skip(f"the recording {name} is not in {_FOLDER}; see CONTRIBUTING.md")
    return path
