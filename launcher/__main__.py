"""The `ejnet` command's entry point."""

import sys


def main() -> None:
    if sys.platform == "win32":
        print("ejnet: it needs Linux or macOS: on Windows, run it under WSL (wsl --install)", file=sys.stderr)
        sys.exit(2)
    try:
        from launcher.cli import main  # in here, because Ctrl-C can come while it is being imported

        main.main()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
