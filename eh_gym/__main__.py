"""``python -m eh_gym``."""

from eh_gym.cli import main

if __name__ == "__main__":
    main()
