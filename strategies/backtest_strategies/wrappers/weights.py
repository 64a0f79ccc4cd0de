"""Finding the files of a pretrained model: in a folder, or on the Hugging Face hub."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from backtest import InputError
from backtest_strategies.wrappers.libraries import library

_HUB_FILES = ["*.json", "*.safetensors"]
"""Other formats of weights are pickles, which can run code."""


@dataclass(frozen=True)
class Weights:
    """One state of a model, by which every process of a run finds the same files."""

    name: str
    """On the hub, or the full path of a folder."""
    revision: str | None = None
    """The hub's commit; None for a folder."""

    def folder(self) -> Path:
        """A cluster's worker on another machine downloads the revision for itself."""
        return _snapshot(self.name, self.revision) if self.revision else Path(self.name)


def find_weights(model: str) -> Weights:
    """A folder comes before a model of the same name on the hub."""
    path = Path(model).expanduser().resolve()
    if path.is_file():
        raise InputError(f"model: {path} is a file. Give the folder that holds config.json and the weights.")
    if not path.is_dir():
        return Weights(model, revision=_snapshot(model, None).name)
    if not (path / "config.json").is_file():
        raise InputError(
            f"model: the folder {path} has no config.json. Give one that `save_pretrained` wrote for a "
            "whole model."
        )
    return Weights(str(path))


def _is_whole(folder: Path) -> bool:
    return (folder / "config.json").is_file() and any(folder.glob("*.safetensors"))


def _snapshot(name: str, revision: str | None) -> Path:
    """The hub is asked only for what its cache lacks, so a model does not change unasked."""
    download = library("huggingface_hub", "pretrained").snapshot_download
    errors = library("huggingface_hub.errors", "pretrained")
    no_folder = f"model: there is no folder {Path(name).expanduser().resolve()}"
    spelling = 'Give a name such as "amazon/chronos-2", or the full path of a folder.'
    try:
        with suppress(FileNotFoundError):
            cached = Path(download(name, revision=revision, allow_patterns=_HUB_FILES, local_files_only=True))
            if _is_whole(cached):  # a download may have been cut short
                return cached
        folder = Path(download(name, revision=revision, allow_patterns=_HUB_FILES))
    except errors.HFValidationError:
        raise InputError(f"{no_folder}. {spelling}") from None
    except errors.RepositoryNotFoundError:
        raise InputError(
            f"{no_folder}, and the Hugging Face hub shows no model {name!r}. {spelling} "
            "For a private model, set HF_TOKEN."
        ) from None
    except Exception as error:  # those of the hub's HTTP library share no base with its own
        reason = str(error.__cause__ or error).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"{no_folder}, and {_not_downloaded(name, reason)}") from error
    if not _is_whole(folder):
        raise InputError(f"model: {_not_downloaded(name, 'no config.json, or no safetensors file, came')}")
    return folder


def _not_downloaded(name: str, reason: str) -> str:
    return (
        f"{name} could not be downloaded from the Hugging Face hub ({reason}). Where the hub can be reached, "
        f"run `hf download {name} --local-dir weights`. Then copy that folder here, and set "
        'model = "weights".'
    )
