"""What an importer assumed or left out, gathered by kind."""

from collections.abc import Sequence

NAMES_SHOWN = 6


def some(names: Sequence[str]) -> str:
    more = len(names) - NAMES_SHOWN
    return ", ".join(names[:NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


class Notes(dict[str, list[str]]):
    """The things that each sentence applies to."""

    def add(self, sentence: str, name: object) -> None:
        self.setdefault(sentence, []).append(str(name))

    def summary(self) -> list[str]:
        return [
            f"{sentence}: {some(list(dict.fromkeys(names)))}" for sentence, names in self.items()
        ]

    def in_full(self) -> str:
        lists = ("".join(f"  {name}\n" for name in dict.fromkeys(names)) for names in self.values())
        return "\n".join(
            f"{sentence}:\n{names}" for sentence, names in zip(self, lists, strict=True)
        )
