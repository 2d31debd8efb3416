"""The library's messages name its options. On the command line they name the flags."""

from __future__ import annotations

import re

from mienf_tf.cli.arguments import COMMANDS

_FLAGS = "|".join({flag for command in COMMANDS.values() for flag in command.flags.split()})
# A user's own names stand in single quotes, and stay as they are.
_MENTION = re.compile(
    rf"""(?<!\w)'[^']*'|`({_FLAGS})`|\b({_FLAGS})="(\w+)"|discrete=False|`result\.notes`"""
)
_OTHERS = {"discrete=False": "--continuous", "`result.notes`": "--json"}


def with_flags(text: str) -> str:
    def flag(found: re.Match[str]) -> str:
        if found[1] or found[2]:
            return f"--{found[1]}" if found[1] else f"--{found[2]}={found[3]}"
        return _OTHERS.get(found[0], found[0])

    return _MENTION.sub(flag, text)
