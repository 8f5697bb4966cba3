"""Follow `extends`, `lives` and `bases` from file to file, and stack the files' layers."""

from __future__ import annotations

from itertools import chain

from msm.errors import NOWHERE, FileError, Place, warn
from msm.files.model_file import read_keys
from msm.files.schema import Basis, ModelFile
from msm.io.paths import FileName, extension, resolve_path
from msm.io.syntax import EXTENSIONS, MAX_BYTES
from msm.io.text import decode, read_bytes
from msm.model.layer import Entry, Layer, make_layer
from msm.model.lives.compose import composed_layer
from msm.model.lives.dependence import Dependence
from msm.model.mistakes.finding import Finding
from msm.model.mistakes.layers import clashes, reverts
from msm.model.model import from_layer

MAX_DEPTH = 32
MAX_FILES = 200
MAX_TOTAL_BYTES = 4_000_000
MAX_ENTRIES = 1_000_000  # an entry counts each time that its file is reached
_COMPOSING = ("life", "dependence")  # sections that only a stack of files has


def read_layers(file: FileName, text: str | None = None) -> tuple[Layer, list[FileName]]:
    """Return a file's entries, after those of the files that it extends, and every file read.

    `text` stands in for the contents of `file`.
    """
    reader = _LayerReader({} if text is None else {file.real: text})
    layer = reader.read(file, NOWHERE)
    reader.warn_of_lost_entries(layer)
    return _compose_lives(layer), reader.sources


def _compose_lives(layer: Layer) -> Layer:
    """Compose any lives into the lowest layer, wherever named, so that any file can change them."""
    named = {entry.key: entry for entry in layer if entry.section == "life"}
    lives = {name: entry for name, entry in named.items() if entry.value is not None}
    entries = [Entry("dependence", None, None), *(e for e in layer if e.section == "dependence")]
    dependence, place = entries[-1].value, entries[-1].place
    rest = tuple(entry for entry in layer if entry.section not in _COMPOSING)
    if not named and dependence is None:
        return rest
    if not named:
        fix = "Give each life's model under `lives`, here or in a file that this one extends."
        raise FileError("there is `dependence`, but no `lives`", place, fix)
    for entry in (entry for entry in rest if entry.section == "lives"):
        raise FileError("the lives are both listed and given as models", entry.place, "Keep one.")
    if not lives:
        raise FileError(
            "no life under `lives` has a model",
            next(iter(named.values())).place,
            "Give the path of a model file for each.",
        )
    for name, entry in lives.items():
        if any(inner.section in _COMPOSING for inner in entry.value):
            cause = f"the life '{name}' has lives of its own"
            raise FileError(cause, entry.place, "Give it a graph for one life.")
    models = {
        name: (from_layer(entry.value, filter(None, [entry.place.file])), entry.place)
        for name, entry in lives.items()
    }
    return composed_layer(models, dependence or Dependence.model_validate({}), place, rest)


class _LayerReader:
    """Reads a model's files, each once, within the limits on their depth, number and size."""

    def __init__(self, texts: dict[str, str]) -> None:
        self.texts = texts
        self.sources: list[FileName] = []
        self.chain: list[FileName] = []
        self.layers: dict[str, Layer] = {}
        self.clashes: dict[int, tuple[Entry, Finding]] = {}  # by the id of the later entry
        self.bytes = self.entries = 0

    def read(self, file: FileName, named_in: Place) -> Layer:
        """Return a file's layer. `named_in` is the place that refers to the file."""
        if file.real not in self.layers:
            self.check_chain(file, named_in)
            keys, place = read_keys(self.read_text(file, named_in), file)
            self.chain.append(file)
            self.layers[file.real] = self.file_layer(keys, place)
            self.chain.pop()
        return self.layers[file.real]

    def file_layer(self, keys: ModelFile, place: Place) -> Layer:
        """Return all the entries of a file's keys, with its lives, dependence and bases."""
        lives = keys.lives if isinstance(keys.lives, dict) else {}
        entries = [
            entry
            for entry in self.with_extends(keys, place)
            if not (entry.section == "lives" and isinstance(entry.value, dict))
        ]
        for name, life in lives.items():
            where = place.at("lives", name)
            entries.append(Entry("life", name, life and self.with_extends(life, where), where))
        if "dependence" in keys.model_fields_set:
            entries.append(Entry("dependence", None, keys.dependence, place.at("dependence")))
        for name, basis in keys.bases.items():
            where = place.at("bases", name)
            entries.append(Entry("bases", name, self.basis(basis, where), where))
        return tuple(entries)

    def check_chain(self, file: FileName, named_in: Place) -> None:
        """Raise FileError if reading `file` would make a cycle, or pass a limit on files."""
        reached = [link.real for link in self.chain]
        if file.real in reached:
            cycle = " -> ".join([*self.chain[reached.index(file.real) :], file])
            fix = "Move what they share into a file of its own."
            raise FileError(f"the files extend each other in a cycle: {cycle}", named_in, fix)
        if len(self.chain) > MAX_DEPTH:
            raise FileError(f"`extends` goes deeper than the limit of {MAX_DEPTH} files", named_in)
        if len(self.sources) >= MAX_FILES:
            raise FileError(f"the model has more files than the limit of {MAX_FILES}", named_in)

    def read_text(self, file: FileName, named_in: Place) -> str:
        """Return the text of a YAML or JSON file, and record the file as a source."""
        if (text := self.texts.get(file.real)) is None:
            data = read_bytes(file, MAX_BYTES, named_in)
        elif not isinstance(text, str):
            raise FileError(f"expected `text` to be a string, but found {text!r:.60}")
        elif len(data := text.encode("utf-8-sig", "backslashreplace")) > MAX_BYTES:
            raise FileError(f"the text is larger than the limit of {MAX_BYTES:,} bytes")
        if extension(file) == ".py":
            cause = f"'{file}' is Python, and a model file never runs code"
            fix = "Write its model to YAML with `msm.save`"
            raise FileError(cause, named_in, fix + ("." if named_in else ", or import it."))
        if extension(file) not in EXTENSIONS:
            fix = "Its name must end in .yaml, .yml or .json."
            raise FileError(f"'{file}' is not a model file", named_in, fix)
        self.sources.append(file)
        self.bytes += len(data)
        if self.bytes > MAX_TOTAL_BYTES:
            cause = f"the model's files hold more than the limit of {MAX_TOTAL_BYTES:,} bytes"
            raise FileError(cause, named_in)
        return decode(data, file)

    def with_extends(self, keys: ModelFile | Basis, place: Place) -> Layer:
        """Return the entries of the files that `keys` extends, followed by those of `keys`."""
        layers: list[Layer] = []
        for k, path in enumerate(keys.extends):
            named_in = place.at("extends", k)
            layer = self.read(resolve_path(named_in, path), named_in)
            layers.append(self.count_entries(layer, named_in))
        self.clashes |= {id(entry): (entry, finding) for entry, finding in clashes(layers)}
        return (*chain(*layers), *self.count_entries(make_layer(keys, place), place))

    def warn_of_lost_entries(self, layer: Layer) -> None:
        """Warn of each change that is undone, and each clash that no later entry has settled."""
        findings = list(reverts(layer))
        for entry in {(entry.section, entry.key): entry for entry in layer}.values():
            if entry.section == "life" and entry.value:
                self.warn_of_lost_entries(entry.value)
            elif id(entry) in self.clashes:
                findings.append(self.clashes.pop(id(entry))[1])
        for finding in findings:
            warn(finding.cause, finding.place, finding.fix)

    def count_entries(self, layer: Layer, place: Place) -> Layer:
        """Count a layer's entries towards MAX_ENTRIES, and return the layer."""
        self.entries += len(layer)
        if self.entries > MAX_ENTRIES:
            cause = f"the layers add up to more than the limit of {MAX_ENTRIES:,} entries"
            raise FileError(cause, place, "Extend each file once.")
        return layer

    def basis(self, keys: Basis | None, place: Place) -> Layer | None:
        """Return the layer of a named basis, or None if the basis is removed."""
        if keys is None:
            return None
        # One basis applies at a time, so those named in a basis's own file have no effect.
        layer = tuple(entry for entry in self.with_extends(keys, place) if entry.section != "bases")
        if any(entry.section in _COMPOSING for entry in layer):
            fix = "Change the names that they use, such as `x_mortality`, under `define`."
            raise FileError("a basis cannot give `lives` or `dependence`", place, fix)
        self.warn_of_lost_entries(layer)
        return layer
