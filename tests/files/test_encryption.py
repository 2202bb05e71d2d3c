import io
import json
import os
import shutil
import subprocess
import tarfile
import tempfile

import pyrage
import pytest
from helpers import MILD, run, tree, write_file
from records import INDEX, Records, new_key

import dnarchive
from dnarchive import DnarchiveError
from dnarchive.files.encryption import Keys, Lock, WrongKeyError

NAME, TEXT, TITLE = "dismissals.txt", b"Names that nobody may see. " * 20, "Personnel"
SECRETS = NAME.encode(), TEXT[:26], TITLE.encode(), b"records/"


def shows_a_secret(*contents):
    return any(secret in (content or b"") for content in contents for secret in SECRETS)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    records = Records(tmp_path_factory.mktemp("secret"), 1)
    records.write(NAME, TEXT)
    records.keys = [records.folder / f"key{number}.txt" for number in range(3)]
    records.recipients = [new_key(path) for path in records.keys][:2]
    records.add(recipients=records.recipients, title=TITLE)
    records.run = records.reads(MILD.changed(depth=20))
    return records


@pytest.fixture
def records(written):
    shutil.rmtree(written.folder / "out", ignore_errors=True)
    return written


@pytest.mark.parametrize("number", [0, 1])
def test_either_recipient_gets_the_files_and_the_whole_catalogue(records, number):
    assert records.restore(records.run, identities=records.keys[number]).complete and records.is_back
    assert (records.folder / "out" / INDEX).read_bytes() == records.catalogue.read_bytes()


def test_without_a_key_the_age_file_is_written_and_nothing_shows(records):
    result, out = records.restore(records.run), records.folder / "out"
    [age] = out.glob("*.age")
    assert result.complete and f"age -d -i KEY_FILE {age}" in result.message
    assert not shows_a_secret(repr(result).encode(), *tree(out).values())
    identity = pyrage.x25519.Identity.from_str(records.keys[0].read_text().split()[-1])
    with tarfile.open(fileobj=io.BytesIO(pyrage.decrypt(age.read_bytes(), [identity])), mode="r:xz") as tar:
        assert tar.extractfile(f"records/{NAME}").read() == TEXT
    assert not dnarchive.find(NAME, out / INDEX).matches
    assert dnarchive.find(NAME, out / INDEX, identities=records.keys[0]).matches


@pytest.mark.skipif(not (shutil.which("age") and shutil.which("xz")), reason="needs age and xz")
def test_the_command_that_restore_prints_opens_it(records):
    command = records.restore(records.run).message.split("`")[-2].replace("KEY_FILE", str(records.keys[0]))
    subprocess.run(["sh", "-ec", command], cwd=records.folder / "out", check=True)
    assert tree(records.folder / "out/decrypted/records") == tree(records.files) and not records.restored


def test_a_wrong_key_loses_no_work(records):
    done = run("restore", *records.run, "-o", records.folder / "out", "--identity", records.keys[2], "--json")
    assert done.returncode == 2 and json.loads(done.stdout)["verdict"] == "locked"
    [age] = (records.folder / "out").glob("*.age")
    assert Keys([records.keys[0]]).decrypt(age.read_bytes())
    for identities in records.keys[:1], []:  # the sealed catalogue is opened, and stays so
        assert records.restore(records.run, identities=identities).complete and records.is_back
        assert (records.folder / "out" / INDEX).read_bytes() == records.catalogue.read_bytes()


def test_a_wrong_key_for_the_index_is_no_success(records):
    result = records.restore(records.reads(select="index"), identities=records.keys[2])
    assert result.verdict == "locked" and "does not fit" in result.message
    with pytest.raises(DnarchiveError, match="opens none"):
        dnarchive.find(NAME, records.folder / "out" / INDEX, identities=records.keys[2])


def test_only_selects_among_secret_names(records):
    assert records.restore(records.run, identities=records.keys[0], only=f"*/{NAME}").complete
    assert records.restored == {NAME: TEXT}


def test_no_report_label_state_or_temporary_file_shows_a_secret(records, tmp_path):
    (scratch := tmp_path / "tmp").mkdir()
    key, environment = ["--identity", records.keys[0]], os.environ | {"TMPDIR": str(scratch)}
    kept = ["--state", tmp_path / "state", "--report", tmp_path / "restore.html", "--only", f"*/{NAME}"]
    assert run("restore", *records.run, "-o", records.folder / "out", *key, *kept, env=environment).returncode == 0
    known = ["--catalogue", records.catalogue]
    assert run("inspect", *records.run, *known, "--report", tmp_path / "inspect.html").returncode == 0
    dnarchive.label(records.pools[0], tmp_path / "kit")
    assert records.restored == {NAME: TEXT} and not shows_a_secret(*tree(tmp_path).values())


def test_no_temporary_file_is_made_for_the_plain_text(tmp_path, monkeypatch):
    monkeypatch.setattr("dnarchive.files.gather.STDIN_MEMORY_BYTES", 1)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(TEXT)))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    result = dnarchive.archive("-", tmp_path / "pool.fasta", recipients=new_key(tmp_path / "key.txt"))
    assert (result.input_bytes, result.encryption) == (len(TEXT), "recipients")


def test_a_tube_is_checked_and_refilled_without_a_key(records, tmp_path):
    assert dnarchive.inspect(records.run).complete
    reads = records.reads(MILD.changed(depth=25, dropout=0.15))
    assert dnarchive.refill(reads, tmp_path / "refill.fasta").verdict == "written"


def test_a_secret_file_is_not_stored_plainly_by_mistake(tmp_path):
    records = Records(tmp_path, 1)
    records.add(recipients=new_key(tmp_path / "key.txt"))
    records.write("f0.bin", TEXT)
    with pytest.raises(DnarchiveError, match="the last version was encrypted"):
        records.add(force=True)
    records.restore(records.pools[0])
    with pytest.raises(DnarchiveError, match="names are sealed"):
        dnarchive.archive(records.files, tmp_path / "next.fasta", catalogue=tmp_path / "out" / INDEX)
    assert records.add(unencrypted=True).files == 1


def test_a_later_index_keeps_earlier_names_secret(tmp_path):
    records = Records(tmp_path, 0)
    records.write(NAME, TEXT)
    records.add(recipients=new_key(tmp_path / "key.txt"), title=TITLE)
    dnarchive.archive(write_file(tmp_path / "open.txt", b"x"), tmp_path / "next.fasta", catalogue=records.catalogue)
    records.restore(tmp_path / "next.fasta")
    index = (tmp_path / "out" / INDEX).read_bytes()
    assert b"open.txt" in index and not shows_a_secret(index)


@pytest.mark.slow
def test_a_passphrase_comes_from_the_environment(tmp_path):
    records, pool = Records(tmp_path, 1), tmp_path / "pool.fasta"

    def with_passphrase(words, *arguments):
        return run(*arguments, "--passphrase", env=os.environ | {"DNARCHIVE_PASSPHRASE": words})

    assert with_passphrase("größte Wörter", "archive", records.files, "-o", pool).returncode == 0
    wrong = with_passphrase("others", "restore", pool, "-o", tmp_path / "wrong")
    assert wrong.returncode == 2 and "passphrase is wrong" in " ".join(wrong.stderr.split())
    assert with_passphrase("größte Wörter", "restore", pool, "-o", tmp_path / "out").returncode == 0 and records.is_back


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "retyped", [str, str.lower, lambda text: text.replace("\n", " \r\n\r\n"), lambda text: f"{text[:-20]} {text[-20:]}"]
)
def test_a_key_may_be_saved_or_retyped_in_any_way(tmp_path, encoding, retyped):
    public = new_key(key := tmp_path / "key.txt")
    key.write_bytes(retyped(key.read_text()).encode(encoding))
    (tmp_path / "public.txt").write_bytes(f"# Ours\r\n{public}\r\n".encode(encoding))
    assert Keys([key]).decrypt(Lock.of([tmp_path / "public.txt"], None).encrypt(TEXT)) == TEXT


@pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="needs ssh-keygen")
def test_an_ssh_key_serves(tmp_path):
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", tmp_path / "id"], check=True)
    assert Keys([tmp_path / "id"]).decrypt(Lock.of([tmp_path / "id.pub"], None).encrypt(TEXT)) == TEXT


def test_a_mistake_with_keys_is_named_and_never_repeats_a_secret(tmp_path):
    public = new_key(key := tmp_path / "key.txt")
    secret = key.read_text().split()[-1]
    mistyped = write_file(tmp_path / "typed.txt", (secret[:-1] + "QP"[secret[-1] == "Q"]).encode())
    for mistake, words in [
        (lambda: Lock.of([secret], None), "a secret key"),
        (lambda: Lock.of([key], None), "a secret key"),
        (lambda: Lock.of([public[:-1]], None), "copied whole"),
        (lambda: Lock.of([public], "words"), "only one"),
        (lambda: Lock.of([], ""), "is empty"),
        (lambda: Keys([secret]), "not the key itself"),
        (lambda: Keys([mistyped]), "letter by letter"),
        (lambda: Keys([write_file(tmp_path / "public.txt", public.encode())]), "no secret key"),
        (lambda: Keys([tmp_path / "missing"]), "Cannot read"),
    ]:
        with pytest.raises(DnarchiveError, match=words) as refusal:
            mistake()
        assert secret[20:40] not in str(refusal.value)
    with pytest.raises(WrongKeyError, match="needs an --identity"):
        Keys(passphrase="words").decrypt(Lock.of([public], None).encrypt(TEXT))
