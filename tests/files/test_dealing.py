from hypothesis import given
from hypothesis import strategies as st

from dnarchive.files.dealing import deal, with_parents
from dnarchive.format.manifest import Entry, check_entries, tree_order


def entries_of(sizes):
    folders = {name.rsplit("/", up)[0] for name in sizes for up in range(1, name.count("/") + 1)}
    entries = [Entry(name.encode(), 0, size=size) for name, size in sizes.items()]
    entries += [Entry(name.encode(), 0, is_folder=True) for name in folders]
    return sorted(entries, key=lambda entry: tree_order(entry.name))


def dealt(sizes, size):
    entries = entries_of(sizes)
    return [[entries[number].text for number in group] for group in deal(entries, size)]


def test_folders_stay_together_and_a_large_file_is_alone():
    sizes = {"a/1": 3, "a/2": 3, "b/1": 3, "b/2": 3, "b/large": 25, "c/1": 1, "c/2": 2}
    assert dealt(sizes, 10) == [["a/1", "a/2", "c/1", "c/2"], ["b/1", "b/2"], ["b/large"]]


NAMES = st.builds(
    lambda folders, n: "/".join([*folders, str(n)]), st.lists(st.sampled_from("abc"), max_size=3), st.integers(0, 9)
)


@given(st.dictionaries(NAMES, st.integers(0, 30), min_size=1), st.integers(1, 60))
def test_every_file_is_dealt_once_and_no_folder_that_fits_is_split(sizes, size):
    groups, entries = dealt(sizes, size), entries_of(sizes)
    assert sorted(name for group in groups for name in group) == sorted(sizes)
    assert all(len(group) == 1 or sum(map(sizes.get, group)) <= size for group in groups)
    for folder in (entry.text + "/" for entry in entries if entry.is_folder):
        if sum(own for name, own in sizes.items() if name.startswith(folder)) <= size:
            assert sum(any(name.startswith(folder) for name in group) for group in groups) == 1
    for group in with_parents(entries, deal(entries, size)):
        check_entries([entries[number] for number in group])
