"""Compare two folders byte for byte, without dnarchive's own checks: compare_trees.py ORIGINAL RESTORED"""

import sys
from pathlib import Path


def contents(folder: Path) -> dict[Path, bytes | None]:
    return {path.relative_to(folder): path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}


def main(original_folder: str, restored_folder: str) -> None:
    original, restored = contents(Path(original_folder)), contents(Path(restored_folder))
    if differing := {name for name, _ in original.items() ^ restored.items()}:
        sys.exit("These differ: " + ", ".join(map(str, sorted(differing))))
    sizes = [len(content) for content in original.values() if content is not None]
    print(f"All {len(sizes)} files match, byte for byte ({sum(sizes):,} bytes).")


if __name__ == "__main__":
    main(*sys.argv[1:])
