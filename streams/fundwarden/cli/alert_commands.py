"""The flags of `fundwarden alerts` and `fundwarden notify`."""

import argparse


def add_commands(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    pass
