"""The flags of `fundwarden check` and `fundwarden import`."""

import argparse


def add_commands(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    pass
