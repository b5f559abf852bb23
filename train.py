"""Train an agent and compare it with BGWA. The same as `wimax train`."""

import sys

from agents.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
