"""The recordings in a folder."""

from pathlib import Path

from streamconn.recordings._options import ReadOptions
from streamconn.recordings._reading import NotSpikesError, Reading, natural_key
from streamconn.recordings._recognising import reader_for
from streamconn.recordings.formats import FOLDER_FORMATS
from streamconn.support import InputError

_OTHERS = {
    "documents, pictures or code": "md rst pdf docx pptx html png jpg jpeg tif tiff svg fig py m r ipynb sh toml "
    "json yaml yml xml ini log graphml",
    "raw voltages": "brw raw bin rhd rhs cmcr msrd ns5 ns6",
}
_KIND_OF_SUFFIX = {f".{suffix}": kind for kind, suffixes in _OTHERS.items() for suffix in suffixes.split()}
_MOST_NAMED = 8


def find_recordings(folder: str | Path) -> tuple[list[Path], list[str]]:
    """The recordings at any depth, or `folder` if it is one itself, and notes that name all else in it.

    A file that may be a damaged recording is listed, so that reading it fails aloud.
    """
    folder = Path(folder)
    found: list[Path] = []
    others: dict[str, list[str]] = {}
    seen: set[Path] = set()

    def visit(path: Path) -> None:
        if path != folder and (kind := "links to what was read" if path.resolve() in seen else _other_kind(path)):
            others.setdefault(kind, []).append(path.relative_to(folder).as_posix())
            return
        seen.add(path.resolve())
        try:
            is_one = not path.is_dir() or any(module.matches(path) for module in FOLDER_FORMATS)
            entries = [] if is_one else sorted(path.iterdir(), key=lambda entry: natural_key(entry.name))
        except (OSError, InputError):
            is_one, entries = True, []
        found.extend([path] * is_one)
        for entry in entries:
            if not entry.name.startswith((".", "~$", "__")) and entry.name not in ("Thumbs.db", "desktop.ini"):
                visit(entry)

    visit(folder)
    notes = [f"Passed over in {folder}, as {kind}: {_listed(names)}." for kind, names in others.items()]
    if not found:
        advice = ["`streamconn info FILE` says why a file is none."] * bool(notes)
        raise InputError(" ".join([f"{folder} holds no recording.", *notes, *advice]))
    return found, notes


def _other_kind(path: Path) -> str | None:
    if path.is_dir() and any(path.glob("*.oebin")):
        return "raw voltages"
    if path.is_dir():
        return "results" if any(path.glob("summary.json")) or any(path.glob("*/summary.json")) else None
    if kind := _KIND_OF_SUFFIX.get(path.suffix.lower()):
        return kind
    try:
        reader_for(path, Reading(path, ReadOptions()))
    except NotSpikesError:
        return "no lists of spikes"
    except Exception:  # Reading it will say what is wrong.
        return None
    return None


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
