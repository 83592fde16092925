"""The stored form of problems, checkpoints and results: an .npz file that needs no pickle.

Its member `document` is JSON in UTF-8 bytes, {"holds": …, "version": …, "content": …}. In the
content, {"$array": name} stands for the member of that name.
"""

import os
from collections.abc import Mapping
from typing import IO, Any, TypeAlias

import numpy as np
import orjson

from smoothsdp.arrays import Array

VERSION = 1

File: TypeAlias = IO[bytes] | str | os.PathLike[str]


class UnreadableArchive(ValueError):
    pass


def write(file: File, holds: str, content: Mapping[str, Any], copies: Mapping[str, Any]) -> None:
    """`copies` are stored under their own names too, for those who open the file with numpy."""
    members: dict[str, Any] = dict(copies)

    def set_aside(value: Any, name: str) -> Any:
        if isinstance(value, Mapping):
            return {key: set_aside(item, key) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [set_aside(item, name) for item in value]
        if not isinstance(value, np.ndarray):
            return value
        if name in members:
            name = f"{name}_{len(members)}"
        if value.dtype == object:  # Ids. numpy would make strings of the integers among them.
            members[name] = np.array([str(item)[:256] for item in value])
            return {"$ids": value.tolist()}
        members[name] = value
        return {"$array": name}

    document = {"holds": holds, "version": VERSION, "content": set_aside(content, holds)}
    np.savez(file, document=np.frombuffer(orjson.dumps(document), np.uint8), **members)


def read(file: File, holds: str, without: tuple[str, ...] = ()) -> dict[str, Any]:
    """The arrays named in `without` are left unread, and come back empty."""
    with np.load(file, allow_pickle=False) as members:
        document = orjson.loads(members["document"].tobytes()) if "document" in members else {}
        if document.get("holds") != holds:
            raise UnreadableArchive(f"the file is not a stored smoothsdp {holds}")
        if document["version"] > VERSION:
            raise UnreadableArchive(
                f"the {holds} is stored in format {document['version']}, and this release reads "
                f"up to format {VERSION}; upgrade smoothsdp"
            )

        def put_back(value: Any) -> Any:
            if isinstance(value, list):
                return [put_back(item) for item in value]
            if not isinstance(value, dict):
                return value
            if "$ids" in value:
                return np.array(value["$ids"], dtype=object)
            if value.get("$array") in without:
                return np.zeros((0, 0))
            if "$array" in value:
                array: Array = members[value["$array"]]
                return array
            return {key: put_back(item) for key, item in value.items()}

        content: dict[str, Any] = put_back(document["content"])
        return content
