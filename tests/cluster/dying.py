"""`rps`, but killed with SIGKILL at an exact point of one snapshot: dying.py before|during|after NUMBER ARGUMENT..."""

import os
import signal
import sys

from rps_spark.cli import main
from rps_spark.storage.local import LocalFileSystem


def die_at(point, number):
    write = LocalFileSystem._write

    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    def half_of(data):
        yield data[: len(data) // 2]
        die()

    def dying_write(files, name, parts, publish):
        if not name.endswith(f"{number:012d}.rps"):
            return write(files, name, parts, publish)
        if point != "before":
            write(files, name, half_of(b"".join(parts)) if point == "during" else parts, publish)
        return die()

    LocalFileSystem._write = dying_write


if __name__ == "__main__":
    die_at(sys.argv[1], int(sys.argv[2]))
    sys.exit(main(sys.argv[3:]))
