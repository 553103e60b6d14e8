import sys
from pathlib import Path

if __name__ == "__main__":
    if (
        not sys.flags.safe_path
    ):  # `python -m` put the working folder first, where it could hide ours
        sys.path[0] = str(Path(__file__).parent.parent)

    from softplant.cli import main

    main()
