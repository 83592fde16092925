"""What the reading of one request has to hand, and what it notes on the way."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import PlainValidator, ValidationError, ValidationInfo

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.foreign import without_pandas
from smoothsdp.formats import read_file
from smoothsdp.formats.content import Document
from smoothsdp.formats.hints import FileOptions, Hints, Wanted
from smoothsdp.formats.source import Source
from smoothsdp.inputs.requests import plain_name
from smoothsdp.limits import Limits
from smoothsdp.result import Notice, Result

# Marks the annotation of a field whose value may come as a file.
TAKES_FILE = "takes a file"


@dataclass
class Reading:
    files: Mapping[str, Path | bytes] = field(default_factory=dict)
    """The uploads that `{"file": name}` can refer to."""
    upload_names: Mapping[str, str] = field(default_factory=dict)
    """What their senders call those files."""
    limits: Limits = field(default_factory=Limits)
    opens_paths: bool = True
    """Whether a string may name a local file. Never for a request from the network."""
    find_solution: Callable[[str], Result] | None = None
    """Gives the result of a job, by its id, or raises `InvalidProblem`."""
    warnings: list[Notice] = field(default_factory=list)
    formats: dict[str, str] = field(default_factory=dict)
    """The format of each field that came as a file."""
    filenames: dict[str, str | None] = field(default_factory=dict)
    """The name of each such file, where it has one."""
    used_files: set[str] = field(default_factory=set)
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For the file of a field: its `format` and `FileOptions`, as the request gives them."""
    labels: dict[str, Array] = field(default_factory=dict)
    """The names that a field's file gives the rows of its matrix."""


@dataclass(frozen=True)
class FieldReading:
    """The reading of one field."""

    reading: Reading
    name: str
    earlier: Mapping[str, Any] = field(default_factory=dict)
    """The fields that come before it in its kind, as far as they are valid."""

    @classmethod
    def of(cls, info: ValidationInfo) -> "FieldReading":
        return cls(info.context or Reading(), info.field_name or "", info.data or {})

    def warn(self, code: str, message: str) -> None:
        self.reading.warnings.append(Notice(code=code, message=f"{self.name}: {message}"))

    def open(self, value: Any, wanted: Wanted = "matrix") -> Any:
        """The content of the file that the value refers to, or else the value itself."""
        settings = dict(self.reading.settings.get(self.name, {}))
        value, filename = in_lower_case(without_pandas(value)), ""
        if isinstance(value, Mapping) and "file" in value:
            expect_keys(value, "a file reference", ["file"], ["format", *FileOptions.model_fields])
            settings |= value
            value = self._find(part := settings.pop("file"))
            filename = self.reading.upload_names.get(str(part), "")
        if isinstance(value, str) and not self.reading.opens_paths:
            raise InvalidProblem(
                f"expected numbers or a file, but got the text {quoted(value)}; to upload a file "
                f"with curl, put @ before its name: -F {self.name}=@FILE"
            )
        if isinstance(value, str | os.PathLike):
            value, filename = Path(value).read_bytes(), Path(value).name
        if not isinstance(value, bytes):
            return value
        if not isinstance(format_name := settings.pop("format", None), str | None):
            raise InvalidProblem('"format" must be the name of a format, such as "gset"')
        source = Source(value, self.reading.limits, Hints(wanted, self.name, _checked(settings)))
        found, content = read_file(source, format_name)
        self.reading.formats.setdefault(self.name, found)
        self.reading.filenames.setdefault(self.name, plain_name(filename))
        for code, message in source.warnings.items():
            self.warn(code, message)
        return in_lower_case(content.value) if isinstance(content, Document) else content

    def _find(self, name: Any) -> Path | bytes:
        files = self.reading.files
        if isinstance(name, str) and name in files:
            self.reading.used_files.add(name)
            return files[name]
        if self.reading.opens_paths and isinstance(name, str | os.PathLike):
            return Path(name)
        raise InvalidProblem(
            f"there is no file part named {quoted(name)}; send the file in a multipart form, "
            "as a part of that name"
        )


def _checked(options: dict[str, Any]) -> FileOptions:
    try:
        return FileOptions.model_validate(options)
    except ValidationError as error:
        detail = error.errors()[0]
        name, cause = str(detail["loc"][0])[:60], detail["msg"].removeprefix("Value error, ")
        if detail["type"] == "extra_forbidden":
            cause = f"unknown field; the fields here are {', '.join(FileOptions.model_fields)}"
        raise InvalidProblem(f"file_options.{name}: {cause}") from None


def in_lower_case(value: Any) -> Any:
    """The forms of matrices and graphs have their fields in lower case, and take any case."""
    if not isinstance(value, Mapping) or all(not isinstance(k, str) or k.islower() for k in value):
        return value
    lowered = {key.lower() if isinstance(key, str) else key: item for key, item in value.items()}
    return lowered if len(lowered) == len(value) else value


def read_by(read: Callable[[Any, FieldReading], Any], schema: Any) -> PlainValidator:
    """The validator of a field that this function reads, and whose JSON has this schema."""
    return PlainValidator(
        lambda value, info: read(value, FieldReading.of(info)), json_schema_input_type=schema
    )


def expect_keys(
    value: Mapping[Any, Any], what: str, required: list[str], optional: list[str]
) -> None:
    known = ", ".join(required + optional)
    for key in value:
        if key not in required + optional:
            raise InvalidProblem(f"unknown field {quoted(key)} in {what}, which has {known}")
    for key in required:
        if key not in value:
            raise InvalidProblem(f"{what} needs the field '{key}'; it has {known}")
