"""Put a stream that an earlier release wrote into a test's folder."""

import hashlib
import json
import shutil
from pathlib import Path

import pyarrow as pa

HERE = Path(__file__).parent
WRITTEN_AT = "/tmp/rps-lake"


def restore(name, folder, streams=HERE / "streams-0.1.0"):
    """A stream knows its input by its full path, so that alone is changed, with no code of the package."""
    state = shutil.copytree(streams / name, folder / "state")
    for path in state.glob("checkpoint/sources/0/*"):
        path.write_text(path.read_text().replace(WRITTEN_AT, str(folder)))
    for path in state.glob("snapshots/*"):
        line, _, body = path.read_bytes().partition(b"\n")
        table, sink = pa.ipc.open_stream(body).read_all(), pa.BufferOutputStream()
        if "taken.name" in table.column_names:
            names = [name.replace(WRITTEN_AT, str(folder)) for name in table["taken.name"][0].as_py()]
            place = table.column_names.index("taken.name")
            table = table.set_column(place, "taken.name", pa.array([names], table["taken.name"].type))
        facts = table.schema.metadata[b"rps"].decode().replace(WRITTEN_AT, str(folder))
        with pa.ipc.new_stream(sink, table.schema.with_metadata({"rps": facts})) as writer:
            writer.write_table(table)
        body = sink.getvalue().to_pybytes()
        header = json.loads(line) | {"sha256": hashlib.sha256(body).hexdigest()}
        path.write_bytes(json.dumps(header).encode() + b"\n" + body)
    return state
