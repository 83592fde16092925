"""The formats of pose graphs."""

from smoothsdp.formats.format import Format
from smoothsdp.formats.poses import g2o

FORMATS: dict[str, Format] = {
    "g2o": Format(g2o.read, g2o.recognises),
    "toro": Format(g2o.read_toro, g2o.is_toro),
}
