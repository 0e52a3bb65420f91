"""The `ejnet` command's entry point."""

import gc
import sys


def main() -> None:
    if sys.platform == "win32":
        print("ejnet: it needs Linux or macOS: on Windows, run it under WSL (wsl --install)", file=sys.stderr)
        sys.exit(2)
    gc.set_threshold(40_000)  # imports make much that lasts, and sweeping it is a tenth of a short command
    try:
        from launcher.cli import main  # in here, because Ctrl-C can come while it is being imported

        main.main()
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # or Python would sweep it all as it exits: for seconds, after a large network


if __name__ == "__main__":
    main()
