"""A folder of records that grows into a collection, for the tests of collections."""

from datetime import date
from unittest import mock

import pyrage
from helpers import MILD, random_bytes, tree, with_fixed_time, write_file

import dnarchive

INDEX = "dnarchive-catalogue.json"


class Warnings(dnarchive.Progress):
    def __init__(self):
        self.text = ""

    def warn(self, message):
        self.text += message + "\n"


def new_key(path):
    """Writes the secret key, and gives the public one."""
    identity = pyrage.x25519.Identity.generate()
    path.write_text(f"# public key: {identity.to_public()}\n{identity}\n")
    return str(identity.to_public())


class Records:
    """With `split="2kB"`, file n lies in the archive of the pair c(n + 1)."""

    def __init__(self, folder, count=4, size=1500):
        self.folder, self.files, self.catalogue = folder, folder / "records", folder / "tube.json"
        self.pools, self._runs = [], 0
        for number in range(count):
            self.write(f"f{number}.bin", random_bytes(size, number))

    def write(self, name, content):
        write_file(self.files / name, content)

    def add(self, settings=None, **options):
        pool = self.folder / f"pool{len(self.pools)}.fasta"
        # The folder's time and the day go into the pool too.
        with mock.patch("dnarchive.collection.addition.date", today=lambda: date(2026, 12, 25)):
            result = dnarchive.archive(with_fixed_time(self.files), pool, settings, catalogue=self.catalogue, **options)
        self.pools += [pool] * pool.exists()
        return result

    def tube(self, pools=None, keeps=lambda header: True):
        lines = [line for pool in pools or self.pools for line in pool.read_text().splitlines()]
        records = (
            f"{header}\n{oligo}\n" for header, oligo in zip(lines[::2], lines[1::2], strict=True) if keeps(header)
        )
        return write_file(self.folder / "tube.fasta", "".join(records).encode())

    def reads(self, channel=MILD, tube=None, **options):
        self._runs += 1
        path = self.folder / f"reads{self._runs}.fastq"
        return list(dnarchive.simulate(tube or self.tube(), path, channel, seed=self._runs, **options).outputs)

    def restore(self, reads, **options):
        return dnarchive.restore(reads, self.folder / "out", **options)

    @property
    def restored(self):
        return tree(self.folder / "out/records")

    @property
    def is_back(self):
        return self.restored == tree(self.files)
