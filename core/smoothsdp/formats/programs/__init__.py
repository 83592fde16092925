"""The formats that hold a whole SDP."""

from smoothsdp.formats.format import Format
from smoothsdp.formats.programs import cbf, sdpa, sedumi

FORMATS: dict[str, Format] = {
    "sedumi": Format(sedumi.read, sedumi.recognises),
    "cbf": Format(cbf.read, cbf.recognises),
    "sdpa": Format(sdpa.read, sdpa.recognises),
}
