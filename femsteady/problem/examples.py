"""The problems that come with femsteady."""

from pathlib import Path


def examples_folder() -> Path:
    """Inside the package once it is installed, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    bundled = package / "bundled" / "examples"
    return bundled if bundled.is_dir() else package.parent / "examples"


def example_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in examples_folder().glob("*.toml")))
